"""Tables of points as people save them."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from otdgen import InputError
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
