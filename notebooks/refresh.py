"""Runs the notebooks and saves them with their outputs, and redraws the README's picture.

python notebooks/refresh.py
"""

import base64
import io
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

import eedopf

HERE = Path(__file__).resolve().parent


def smaller(png: bytes) -> bytes:
    """A plot has few colours, so a palette stores it in a fraction of the bytes."""
    buffer = io.BytesIO()
    Image.open(io.BytesIO(png)).convert("RGB").quantize(128).save(buffer, "png", optimize=True)
    return buffer.getvalue()


def refresh(path: Path, folder: str) -> None:
    notebook = nbformat.read(path, as_version=4)
    metadata = dict(notebook.metadata)
    NotebookClient(notebook, record_timing=False, resources={"metadata": {"path": folder}}).execute()
    notebook.metadata = metadata
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        # A finished progress bar leaves an empty output.
        cell.outputs = [output for output in cell.outputs if output.get("data") != {"text/plain": ""}]
        for data in (output.data for output in cell.outputs if "image/png" in output.get("data", ())):
            data["image/png"] = base64.b64encode(smaller(base64.b64decode(data["image/png"]))).decode()
    nbformat.write(notebook, path)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for path in sorted(HERE.glob("*.ipynb")):
            refresh(path, folder)
        saved = eedopf.save_result(eedopf.solve(eedopf.load_study("ieee30-opf")), Path(folder, "result"))
        picture = smaller((saved / "figures" / "voltage_profile.png").read_bytes())
        (HERE.parent / "docs" / "voltage_profile.png").write_bytes(picture)


if __name__ == "__main__":
    main()
