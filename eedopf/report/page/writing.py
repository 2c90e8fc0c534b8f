"""Writes the plots and the `report.html` of a result or an analysis."""

import gc
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import jinja2

from eedopf.pipeline.result import Result
from eedopf.report.page.content import ALL_PLOTS, Page, Section
from eedopf.report.page.sections import result_page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plots: TypeAlias = "Mapping[str, Figure | Callable[[], Figure]]"

_PX_PER_INCH = 112


@dataclass(frozen=True)
class _Picture:
    uri: str
    width_px: int
    height_px: int


def write_report(result: Result, stage: Path, folder: Path) -> dict[str, str]:
    """Into `stage`, which will become `folder`. Returns the plots that failed, with their errors."""
    with _collector_paused():
        from eedopf.report.page.figures import figure_makers  # needs matplotlib

        return write_page(result_page(result, folder), figure_makers(result), stage)


def write_page(page: Page | None, plots: Plots, folder: Path, for_print: bool = False) -> dict[str, str]:
    """Writes `figures/` and, given a page, `report.html`. Returns the plots that failed, with their errors.

    Each plot is saved as PNG and SVG. `for_print` adds PDF, and gives the PNG 300 dpi.
    """
    with _collector_paused():
        pictures, failures = _write_figures(plots, folder / "figures", for_print)
    if page is not None:
        sections = [
            replace(part, plots=[*plots]) if part.plots == ALL_PLOTS else part for part in page.sections
        ]
        sections = [section for section in sections if _has_content(section, {*pictures, *failures})]
        text = _template().render(page=page, sections=sections, pictures=pictures, failures=failures)
        (folder / "report.html").write_text(text, encoding="utf-8", errors="replace")
    return failures


def _has_content(section: Section, plots: set[str]) -> bool:
    words = section.sentences or section.faults or section.commands or section.pairs or section.links
    has_rows = any(table.rows for table in section.tables)
    return bool(words or has_rows or plots.intersection(section.plots or [section.name]))


def _write_figures(plots: Plots, folder: Path, for_print: bool) -> tuple[dict[str, _Picture], dict[str, str]]:
    from eedopf.report.style import DPI, PRINT_DPI, data_uri, render  # needs matplotlib

    kinds, dpi = (("png", "svg", "pdf"), PRINT_DPI) if for_print else (("png", "svg"), DPI)
    pictures, failures = {}, {}
    folder.mkdir(exist_ok=True)
    for name, plot in plots.items():
        try:
            figure = plot() if callable(plot) else plot
            files = {kind: render(figure, kind, dpi) for kind in kinds}
        except Exception as error:
            failures[name] = f"{type(error).__name__}: {error}"
            continue
        for kind, content in files.items():
            (folder / f"{name}.{kind}").write_bytes(content)
        width_px, height_px = (round(_PX_PER_INCH * inches) for inches in figure.get_size_inches())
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
