"""The textbook and pandapower tutorials print what they show, digit for digit."""

import re
import shlex
from pathlib import Path

import pytest

DOCS = Path(__file__).resolve().parents[1] / "docs"
BLOCK = re.compile(r"(?:`([\w/]+\.\w+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")
@pytest.mark.parametrize("name", ["textbook", "pandapower"])
def test_a_tutorial_prints_what_it_shows(name, cli, capsys):
    names, printed, checked = {}, "", 0
    for path, language, text in BLOCK.findall((DOCS / f"tutorial-{name}.md").read_text(encoding="utf-8")):
        if path:
            Path(path).parent.mkdir(exist_ok=True)
            Path(path).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, names)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = cli(*shlex.split(text)[1:], "--no-report").out
        else:
            for part in text.split("...\n"):
                assert " ".join(part.split()) in " ".join(printed.split())
            checked += 1
    assert checked >= 4
