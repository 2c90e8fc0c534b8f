"""What every analysis returns: tables, figures drawn on first use, and a way to save both."""

import html
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import pandas as pd

from eedopf.errors import warn
from eedopf.io.folders import staged_folder
from eedopf.io.results import json_text
from eedopf.io.tables.writing import write_csv
from eedopf.pipeline.result import notebook_html, plain
from eedopf.report.page.content import Page
from eedopf.report.page.plain import page_notebook_html, page_text
from eedopf.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Figures: TypeAlias = "dict[str, Figure]"


class Findings(ABC):
    """Each table is also an attribute of the subclass, under its own name."""

    _KIND: ClassVar[str]  # names the JSON file
    _TABLES: ClassVar[tuple[str, ...]]  # the first is the one that a notebook shows
    _FACTS: ClassVar[tuple[str, ...]] = ()  # further attributes for the JSON
    _FOR_PRINT: ClassVar[bool] = False  # plots also as PDF, and the PNG at 300 dpi
    title: str

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in self._TABLES}

    @cached_property
    def figures(self) -> Figures:
        from eedopf.report.style import styled  # needs matplotlib

        with styled():
            return self._draw()

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        return plain({"format": 1, "title": self.title, **self._facts(), **self.tables})

    def save(self, folder: str | os.PathLike[str], *, figures: bool = True, overwrite: bool = False) -> Path:
        """Writes the JSON, the tables, the plots and the page into a new folder, whole or not at all."""
        with staged_folder(Path(folder), overwrite) as stage:
            self._write(stage, figures)
        return Path(folder)

    @abstractmethod
    def _draw(self) -> Figures: ...

    def _page(self) -> Page | None:
        """What `report.html` says. Its sections name their plots by the keys of `figures`."""
        return None

    def _facts(self) -> dict[str, Any]:
        """What the JSON holds besides the tables."""
        return {name: getattr(self, name) for name in self._FACTS}

    def _write(self, folder: Path, figures: bool) -> None:
        (folder / f"{self._KIND}.json").write_text(json_text(self.to_dict()), encoding="utf-8")
        for name, table in self.tables.items():
            if len(table):
                write_csv(table, folder / f"{name}.csv")
        if figures:
            self._write_report(folder)

    def _write_report(self, folder: Path) -> None:
        from eedopf.report.page.writing import write_page  # needs jinja2 and matplotlib

        page = self._page()
        if page is not None:
            formats = "PNG, SVG and PDF" if self._FOR_PRINT else "PNG and SVG"
            files = f"{self._KIND}.json, the tables as CSV, and figures/ as {formats}"
            page = replace(page, footer=f"Made by eedopf {__version__}. Beside this page are {files}.")
        for name, why in write_page(page, self.figures, folder, self._FOR_PRINT).items():
            warn(f"The figure '{name}' could not be drawn ({why}).")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.title!r}: tables {', '.join(self._TABLES)}; figures)"

    def __str__(self) -> str:
        page = self._page()
        return repr(self) if page is None else page_text(page)

    def _repr_html_(self) -> str:
        if page := self._page():
            return page_notebook_html(page)
        first = self._TABLES[0]
        return self._notebook_html([], {first.capitalize(): self.tables[first]})

    def _notebook_html(self, lines: Iterable[str], tables: Mapping[str, pd.DataFrame]) -> str:
        lead = "<br>".join([f"<b>{html.escape(self.title)}</b>", *map(html.escape, lines)])
        return notebook_html(lead, tables)
