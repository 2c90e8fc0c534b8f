import gc
import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

# The tests run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# One process holds every library, so each full collection walks millions of objects.
gc.set_threshold(50_000, 20, 20)

SHARED = Path(__file__).resolve().parents[2] / "shared"
BROWSER_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
# The report runs no script, so a page of the test's own frames it at two widths and reports what it sees.
FRAMES = """<!DOCTYPE html><meta charset="utf-8">
IFRAMES
<pre id="seen"></pre><script>onload = () => seen.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    text: page.body.innerText,
    conclusion: page.querySelector("#verdict").innerText,
    bold: page.querySelectorAll("b").length,
    widths: [...page.images].map(image => image.naturalWidth),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  })))</script>"""


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `eedopf ARGUMENTS` in this process, in an empty working folder."""
    from eedopf.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Finished(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def shared_benchmarks():
    if not (SHARED / "benchmarks").is_dir():
        pytest.skip("the third-party benchmark data are not beside this checkout")
    return SHARED / "benchmarks"


@pytest.fixture
def browse(tmp_path):
    """Opens pages in chromium, and returns for each its `text`, `conclusion`, `bold` and images' `widths`.

    Each must be offline, show all of its plots, and fit a desk's screen and a phone's.
    """
    if not shutil.which("chromium"):
        pytest.skip("chromium is not on PATH")

    def open_pages(*paths):
        pages = [Path(path).read_text(encoding="utf-8") for path in paths]
        frames = "".join(
            f'<iframe srcdoc="{html.escape(page)}" width="{width}"></iframe>'
            for page in pages
            for width in (1100, 360)
        )
        (tmp_path / "frames.html").write_text(FRAMES.replace("IFRAMES", frames), encoding="utf-8")
        as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        command = ["chromium", *BROWSER_FLAGS.split(), *as_root, f"--user-data-dir={tmp_path / 'profile'}"]
        command += ["--dump-dom", (tmp_path / "frames.html").as_uri()]
        dom = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout
        views = json.loads(html.unescape(re.search(r'<pre id="seen">(.*?)</pre>', dom, re.DOTALL)[1]))
        for index, seen in enumerate(views):
            page = pages[index // 2]
            for link in re.findall(r'(?:src|href)="([^"]*)', page):
                assert link.startswith(("#", "data:")) or (Path(paths[index // 2]).parent / link).is_file()
            assert len(seen["widths"]) == page.count("<img") and all(seen["widths"])
            assert seen["overflow"] == 0 and "could not be drawn" not in seen["text"]
        return views[::2]

    return open_pages
