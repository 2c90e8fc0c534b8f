"""Writes a result's figures and its `report.html`."""

import gc
import os
import shlex
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import resources
from pathlib import Path

import jinja2

from eedopf.pipeline.result import Result
from eedopf.report import wording
from eedopf.report.page.sections import cautions, report_sections


@dataclass(frozen=True)
class _Picture:
    uri: str
    width_px: int
    height_px: int


def write_report(result: Result, stage: Path, folder: Path) -> dict[str, str]:
    """Into `stage`, which will become `folder`. Returns the figures that failed, with their errors."""
    pictures, failures = _write_figures(result, stage / "figures")
    page = _template().render(
        result=result,
        verdict=wording.verdict(result),
        cautions=cautions(result),
        totals=[(label, value) for label, value in wording.totals(result) if not value.startswith("- ")],
        sections=list(report_sections(result)),
        pictures=pictures,
        failures=failures,
        folder=subprocess.list2cmdline([folder]) if os.name == "nt" else shlex.quote(str(folder)),
    )
    (stage / "report.html").write_text(page, encoding="utf-8", errors="replace")
    return failures


def _write_figures(result: Result, folder: Path) -> tuple[dict[str, _Picture], dict[str, str]]:
    pictures, failures = {}, {}
    folder.mkdir()
    with _collector_paused():
        from eedopf.report.page.figures import figure_makers  # these need matplotlib
        from eedopf.report.style import data_uri, render

        for name, draw in figure_makers(result).items():
            try:
                figure = draw()
                files = {kind: render(figure, kind) for kind in ("png", "svg")}
            except Exception as error:
                failures[name] = f"{type(error).__name__}: {error}"
                continue
            for kind, content in files.items():
                (folder / f"{name}.{kind}").write_bytes(content)
            width_px, height_px = (round(112 * inches) for inches in figure.get_size_inches())
            pictures[name] = _Picture(data_uri(files["svg"], "svg"), width_px, height_px)
    return pictures, failures


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Matplotlib makes so many objects that the collector would scan all of pandapower's again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
def _template() -> jinja2.Template:
    source = resources.files("eedopf.report.page").joinpath("report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.from_string(source)
