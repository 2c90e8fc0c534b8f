"""The notebooks and the docs' examples run as they are written."""

import re
from pathlib import Path

import nbformat
import pytest
import typer
from nbclient import NotebookClient

from eedopf.cli.main import app

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_a_figure(path, tmp_path):
    notebook, saved = nbformat.read(path, as_version=4), path.read_text(encoding="utf-8")
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert '"image/png"' in saved and len(saved) < 300_000
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []


@pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")
@pytest.mark.parametrize("name", ["README.md", "docs/api.md", "docs/experiments.md", "docs/losses.md"])
def test_python_examples_run(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(encoding="utf-8"), re.DOTALL)
    exec("\n".join(blocks), {"__name__": "__main__"})
    assert capsys.readouterr().out


def test_the_command_reference_names_every_flag():
    reference = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    commands = typer.main.get_command(app).commands
    flags = {
        own.opts[0] for command in commands.values() for own in command.params if own.opts[0].startswith("--")
    }
    assert len(commands) >= 10
    assert [name for name in [*commands, *flags] if not re.search(rf"[` ]{name}\b", reference)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", own).lower().replace(" ", "-") for own in headings]
