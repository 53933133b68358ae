"""The README, the docs and the examples."""

import re
import runpy
import shlex

import numpy as np
import pytest
from support import ROOT, finish, start_python

import otdgen
from otdgen.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```python|^otdgen ", page.read_text(), re.M)],
    ids=lambda page: page.name,
)
def test_the_code_of_a_page_runs(page, tmp_path):
    """In order. A Python block that starts with the name of a file is that file."""
    script = []
    for language, code in re.findall(r"(?<!<!-- not run -->\n)^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "python" and (name := re.match(r"# (\S+\.py)\n", code)):
            (tmp_path / name[1]).parent.mkdir(exist_ok=True)
            (tmp_path / name[1]).write_text(code)
        elif language == "python":
            script.append(code)
        elif language == "sh":
            for command in re.findall(r"^otdgen (.*)", code.replace("\\\n", " "), re.M):
                assert main(shlex.split(command, comments=True)) == 0, command
    (tmp_path / "page.py").write_text("\n".join(script))
    finish(start_python("-W", "error::UserWarning", "page.py"))


def test_the_docs_link_to_what_exists_and_name_all_that_is_public():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
    text = "".join(page.read_text() for page in PAGES)
    assert [name for name in [*otdgen.__all__, *otdgen.Status.__members__] if name not in text] == []


def test_the_reaction_diffusion_example_grows_as_turing_predicts():
    system = runpy.run_path(ROOT / "examples/reaction_diffusion.py")["system"]
    result = otdgen.spectrum(system, {"u": 3, "v": 2}, 40, transient=80, rank=1, parameters={"n": 6, "L": 6})
    waves = 4 * np.sin(np.arange(6) * np.pi / 12) ** 2
    rates = [np.linalg.eigvals([[5 - k, 9], [-6, -9 - 8 * k]]).real.max() for k in np.add.outer(waves, waves).flat]
    np.testing.assert_allclose(result.exponents, max(rates), atol=1e-3)


def test_the_network_example_of_500_nodes():
    system = runpy.run_path(ROOT / "examples/rossler_network.py")["network"](500)
    module = otdgen.build(system)
    reduced, refined = (otdgen.ftle(module, {}, 2, rank=2, refine=refine, vectors=True) for refine in (False, True))
    assert (reduced.exponents < refined.exponents).all()
    start, nudge = np.array(list(system.start.values())), 1e-5 * refined.right_vectors[:, 0]
    ends = otdgen.ftle(module, [start + nudge, start - nudge], 2, modes=nudge, rtol=1e-11, atol=1e-11).state
    np.testing.assert_allclose(np.log(np.linalg.norm(ends[0] - ends[1]) / 2e-5) / 2, refined.exponents[0], atol=1e-5)
