from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

NOTEBOOK = Path(__file__).parents[2] / "examples/first-policy.ipynb"


def test_it_is_committed_without_outputs():
    assert not any(cell.get("outputs") for cell in nbformat.read(NOTEBOOK, 4).cells)


def test_it_runs_in_a_kernel_and_an_edited_cell_plays_anew(tmp_path, monkeypatch):
    for name in "IPYTHONDIR", "JUPYTER_DATA_DIR":
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbformat.read(NOTEBOOK, 4)
    for cell in notebook.cells:
        cell.source = cell.source.replace(
            "rounds=1000, trials=20", "rounds=300, trials=3, replay=False"
        )
    cells = {cell.id: cell for cell in notebook.cells}
    edited = cells["policy"].source.replace("(means=means)", "(means=means, edited=7)")
    again = (
        edited.replace("-means[arm]", "means[arm]"),
        "before = result\n" + cells["run"].source,
        "print(before.digest == result.digest, result.records['edited']['a'].values.mean())",
    )
    notebook.cells += map(new_code_cell, again)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()

    for name in "market", "run", "compare", "frame":
        assert "<table" in cells[name].outputs[-1].data["text/html"]
    assert "UCB-D4" in cells["compare"].outputs[-1].data["text/plain"]
    for name in "figure", "record":
        assert len([out for out in cells[name].outputs if "image/png" in out.get("data", {})]) == 1
    assert notebook.cells[-1].outputs[0].text.split() == ["False", "7.0"]
