"""What a notebook shows, with a real kernel."""

import pytest

CELLS = {
    "setup": "import otdgen\nresult = otdgen.ftle('abc_flow', {'z1': range(4), 'z2': range(4)}, 1)",
    "saved": "result.plot('a.png')",
    "value": "result.plot()",
    "statement": "figure = result.plot()",
    "loop": "for index in range(2):\n    result.plot(index=index)",
    "saved again": "result.plot('a.png')",
    "saved in silence": "figure = result.plot('a.png')",
    "open": "import matplotlib.pyplot as plt\nplt.get_fignums()",
    "comparison": "otdgen.compare('abc_flow', [1, 2, 3], 1)",
    # Any run is a long one if no time has to pass.
    "long": "otdgen.progress._QUIET_SECONDS = 0\nlong = otdgen.ftle('abc_flow', {'z1': range(999)}, 9)",
    "quiet": "long = otdgen.ftle('abc_flow', {'z1': range(999)}, 9, progress=False)",
}


def test_plots_show_once_and_runs_show_progress_and_comparisons_their_table(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in CELLS.values()])
    nbclient.NotebookClient(notebook, timeout=600).execute()
    outputs = {name: cell.outputs for name, cell in zip(CELLS, notebook.cells, strict=True)}
    pictures = {name: sum("image/png" in output.get("data", ()) for output in shown) for name, shown in outputs.items()}
    expected = {"saved": 1, "value": 1, "statement": 1, "loop": 2, "saved again": 1}
    assert {name: count for name, count in pictures.items() if count} == expected
    assert outputs["open"][0].data["text/plain"] == "[]"
    table = outputs["comparison"][-1].data
    assert "<td>r = 2</td>" in table["text/html"] and "median error" in table["text/plain"]
    assert "spent" in outputs["long"][0].text and not outputs["quiet"]
