"""Run the notebooks, and store their outputs in them. Name some to run only those."""

import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent
NOTEBOOKS = sorted(HERE.glob("*.ipynb"))


def executed(path, parameters=None):
    """`parameters` replaces the cell that sets the size. Files go to a temporary folder."""
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        if parameters and "parameters" in cell.metadata.get("tags", []):
            cell.source = parameters
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(HERE / "cgd.csv", folder)
        resources = {"metadata": {"path": folder}}
        return NotebookClient(
            notebook, timeout=1800, resources=resources, record_timing=False
        ).execute()


if __name__ == "__main__":
    for path in sys.argv[1:] or NOTEBOOKS:
        nbformat.write(executed(path), path)
