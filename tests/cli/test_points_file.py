"""Tables of points as people save them."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from otdgen import InputError
from otdgen.cli import main
from otdgen.cli.points_file import read_points_file

POINTS = [[1.5, -2, 0.125], [4, 5.25, 6e-3]]
CLEAN = "x,y,z\n1.5,-2,0.125\n4,5.25,6e-3\n"
BARE = CLEAN.partition("\n")[2]
SAME = {
    "clean": CLEAN,
    "no header": BARE,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": " x     y      z\n 1.5  -2     0.125\n 4     5.25  6e-3",
    "spaces after commas": CLEAN.replace(",", ", "),
    "spaces in the header": "x ,y , z\n" + BARE,
    "padded commas": BARE.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": BARE.replace(",", " ").replace(".", ","),
    "decimal commas and tabs": BARE.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": '"1,5",-2,"0,125"\n4,"5,25","6,0E-03"',
    "CRLF": CLEAN.replace("\n", "\r\n") + "\x1a",
    "CR": CLEAN.replace("\n", "\r"),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": ("Points de départ\n" + CLEAN).encode("cp1252"),
    "title": "Run 2 of 3, by the lake\n\n" + CLEAN,
    "title in cells": "Starting points,,\n,,\n" + BARE,
    "title that names a state": "Points near x\n" + BARE.replace(",", " "),
    "title with a number": "Run,7\n" + CLEAN,
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": "# 1,2,3\nx,y,z\n1.5,-2,0.125  # first\n\n% next\n4,5.25,6e-3\n",
    "another order and case": "Z,X,y\n0.125,1.5,-2\n6e-3,4,5.25",
    "commented header": "# z x y\n0.125 1.5 -2\n6e-3 4 5.25",
    "header with another separator": "# z x y\n0.125,1.5,-2\n6e-3,4,5.25",
    "header with a label": "# columns: z x y\n0.125 1.5 -2\n6e-3 4 5.25",
    "title that lists the states": "Points (z, x, y)\n#\n0.125;1.5;-2\n6e-3;4;5.25",
    "units": "z (m);x (m);y [s]\n0.125;1.5;-2\n6e-3;4;5.25",
    "other columns": ",label,x,y,z,note\n0,a b,1.5,-2,0.125,\n1,c,4,5.25,6e-3,ok",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "repeated header": "x,y,z\n1.5,-2,0.125\nx,y,z\n4,5.25,6e-3",
    "a row of units": "x,y,z\nm,m/s,°C\n" + BARE,
    "units that start like numbers": "x,y,z\n-,1/s,10^3 kg\n" + BARE,
    "units in brackets": "x y z\n[m] [-] (1)\n" + BARE.replace(",", " "),
    "units that name states": "x,y,z\ny,y,rho\n" + BARE,
    "repeated units": "x,y,z\n-,-,-\n1.5,-2,0.125\nx,y,z\n-,-,-\n4,5.25,6e-3",
    "a point called min": "name,x,y,z\nmin,1.5,-2,0.125\nsaddle,4,5.25,6e-3",
    "many comments at the end": CLEAN + "# a note\n" * 50,
    "pasted from Markdown": f"```csv\n{CLEAN}```\n",
    "other spellings": "+1.5 −2. .125\n4.0d0 5.25 6E-3",
}
REFUSED = {
    "x,y,z\n1,2,3\n4,5\n": "line 3: there are 2 values",
    "1,2,3\n4,,6\n": "line 2: a value is missing",
    "1,2.x,3\n4,5,6\n": "line 1: '2.x' is not a number",
    "1x,2x,3\n4,5,6\n": "line 1",
    "1.0x 2.0x 3.00000\n4 5 6\n": "line 1",
    "1,2,3\n#N/A,5,6\n": "line 2: '#N/A' is not a number",
    "x,y,z\n1,2,3\nmean,2,3\n": "line 3: 'mean'",
    "x,y,z\nNA,NA,NA\n1,2,3\n": "line 2",
    "1,5,2,5,3,5\n": "line 1: there are 6 values, but the system has 3",
    "x,y,z\n1,5,2,5,3,5\n": "line 2: there are 6 values",
    "1,234;2;3\n": "line 1: the comma in 1,234 may mark",
    "1,5;2;3\n1.5;2;3\n": "line 2: .*different decimal marks",
    "1 2 3\n4,5,6\n": "line",
    "x,y,w\n1,2,3\n": "line 1: the header has no column z",
    "x,x,z\n1,2,3\n": "line 1: .*repeated",
    "a,b,c\n1,2,3\n": "line 1: this names no state",
    "x,y,z,rho\n1,2,3,4\n": "rho is a parameter",
    "name,x,y,z\na,1,2,3\nb,3,2,1\nAverage,2,2,2\n": "line 4: the last row, 'Average', may be a summary",
    "x,y,z\n1,-,-\n1,2,3\n": "line 2",
    "x,y,z\n1 m,2 m,3 m\n1,2,3\n": "line 2",
    "x,y,z\n1,2,3\n-,-,-\n": "line 3",
    "1_0,2,3\n": "not a number",
    "x,y,z\n": "no points",
    "": "no points",
    "PK\3\4\0": "Export it as CSV",
}


def read(content, states=("x", "y", "z")):
    Path("points").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_points_file(Path("points"), states, ["rho"])


@pytest.mark.parametrize("name", SAME)
def test_a_variant_reads_as_the_clean_file(name):
    assert_array_equal(read(SAME[name]), POINTS)


@pytest.mark.parametrize("content", REFUSED)
def test_what_is_ambiguous_or_broken_is_refused_with_its_line(content):
    with pytest.raises(InputError, match=REFUSED[content]):
        read(content)


def test_one_column_and_names_that_differ_only_in_case():
    assert_array_equal(read("x\n0,5\n2\n", ["x"]), [[0.5], [2]])
    assert_array_equal(read("X,x\n1,2\n", ["x", "X"]), [[2, 1]])


def test_npy():
    np.save("plain.npy", POINTS)
    np.save("fields.npy", np.rec.fromarrays(np.array(POINTS).T[::-1], names="z,y,x"))
    np.save("pickled.npy", np.array([{}]))
    for name in ("plain.npy", "fields.npy"):
        assert_array_equal(read(Path(name).read_bytes()), POINTS)
    for content in (Path("pickled.npy").read_bytes(), Path("plain.npy").read_bytes()[:-8]):
        with pytest.raises(InputError, match="not a whole array"):
            read(content)


@pytest.mark.parametrize(
    "content",
    [
        "name,x,y,z\na,1.5,-2,0.125\nb,4,5.25,6e-3\nTotal,5.5,3.25,0.131\n",
        "x;y;z;\n1,5;-2;0,125\n4;5,25;6e-3\n\n5,5;3,25;0,131;Summe:\n",
        "x,y,z\n1.5,-2,0.125\nSubtotal,-2,0.125\n4,5.25,6e-3\n",
        BARE + "TOTAL,5.5,3.25,0.131",
        "x,y,z\n1,m,m\n" + BARE,
    ],
)
def test_a_row_of_numbers_that_is_no_point_is_left_out_aloud(content):
    with pytest.warns(UserWarning, match=r"line \d: .*not (for )?a point"):
        assert_array_equal(read(content), POINTS)


@pytest.mark.parametrize("row", ["{1},{2},{3}", " {1}  {2} {3}", "{0};{1};{2};{3};", '"{0}, b","{1}",{2},{3}'])
def test_a_long_file_is_read_exactly_and_a_fault_deep_in_it_has_its_line(row, rng):
    points = rng.normal(size=(4000, 3)) * 10.0 ** rng.integers(-9, 9, (4000, 3))
    lines = [row.format("name", *"xyz"), *(row.format("a", *point) for point in points.tolist())]
    if ";" in row:
        lines = [line.replace(".", ",") for line in lines]
    lines.insert(2000, "# a note")
    assert_array_equal(read("\r\n".join(lines)), points)
    for fault in ("1_0", "", "0x1", "1.5" if ";" in row else '"1,5"'):
        with pytest.raises(InputError, match="line 3501"):
            read("\n".join([*lines[:3500], row.format("a", 1, fault, 3), *lines[3500:]]))


def test_the_limits_of_a_line_and_of_the_text_before_the_points():
    with pytest.raises(InputError, match=r"line 2: .*limit of 1,000,000 bytes"):
        read("x,y,z\n" + "1.5," * 300_000)
    with pytest.raises(InputError, match="still no point"):
        read("Once upon a time\n" * 20_000 + CLEAN)
    wide = np.arange(60_000) / 7
    assert_array_equal(read(",".join(map("{:.18e}".format, wide)), [f"u{i}" for i in range(len(wide))]), [wide])


def test_every_kind_of_number_goes_from_file_to_file_unchanged():
    rows = ["5e-324,1e+22,-0.0", "nan,inf,-inf", "0.1,1e-7,1.7976931348623157e+308"]
    Path("in.csv").write_text("\n".join(rows))
    main(["ftle", "abc_flow", "-T", "1", "--points", "in.csv", "-o", "out.csv"])
    written = np.loadtxt("out.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    assert written.tobytes() == np.loadtxt(rows, delimiter=",").tobytes()


@pytest.mark.parametrize("row", ["5\t60", "5 60", "5,60"])
@pytest.mark.parametrize(
    "header",
    ["Latitude\tLongitude", "Latitude Longitude", "lat_deg lon_deg", "lat Longitude", "Latitude (°N) Longitude (°E)"],
)
def test_a_header_in_other_words_is_refused_with_any_separator(header, row):
    with pytest.raises(InputError, match=r"line 1: .*lon"):
        read(f"{header}\n{row}\n", ["lon", "lat"])


@pytest.mark.parametrize("title", ["# Latitude Longitude", "Northing Easting", "Latitude N Longitude E"])
def test_a_title_that_could_be_a_header_is_passed_aloud(title):
    with pytest.warns(UserWarning, match="line 1: .*title, and the columns for lon, lat"):
        assert_array_equal(read(f"{title}\n5 60\n", ["lon", "lat"]), [[5, 60]])
    assert_array_equal(read(f"{title}\nlat lon\n5 60\n", ["lon", "lat"]), [[60, 5]])
    assert_array_equal(read("Starting points\n5 60\n", ["lon", "lat"]), [[5, 60]])


@pytest.mark.parametrize("separator", ",\t ")
def test_comments_that_are_full_rows_get_one_warning(separator):
    text = "id,lat,lon\n#1,5,160\n#2,6,161\n3,7,162\n" + "#4,8,163\n" * 5000 + "#Mean,6,161\n# the end\n"
    with pytest.warns(UserWarning, match="line 2: .*comment, as are 5,001 more") as caught:
        assert_array_equal(read(text.replace(",", separator), ["lon", "lat"]), [[162, 7]])
    assert len(caught) == 1
    with pytest.raises(InputError, match="starts with #"):
        read("id,lat,lon\n#1,5,160\n".replace(",", separator), ["lon", "lat"])


def test_a_result_gives_its_points_in_silence():
    main(["ftle", "lorenz63", "-T", "1", "--grid", "x=1:2:2", "--grid", "y=3:3:1", "--grid", "z=4:4:1", "-o", "a.csv"])
    assert_array_equal(read(Path("a.csv").read_bytes()), [[1, 3, 4], [2, 3, 4]])
