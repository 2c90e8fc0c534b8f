"""What every analysis returns: tables, figures drawn on first use, and a way to save both."""

import html
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import pandas as pd

from eedopf.io.folders import staged_folder
from eedopf.io.results import json_text
from eedopf.io.tables.writing import write_csv
from eedopf.pipeline.result import notebook_html, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Figures: TypeAlias = "dict[str, Figure]"


class Findings(ABC):
    """Each table is also an attribute of the subclass, under its own name."""

    _KIND: ClassVar[str]  # names the JSON file
    _TABLES: ClassVar[tuple[str, ...]]  # the first is the one that a notebook shows
    _FACTS: ClassVar[tuple[str, ...]] = ()  # further attributes for the JSON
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
        """Writes the JSON, the tables as CSV and the figures into a new folder, whole or not at all."""
        with staged_folder(Path(folder), overwrite) as stage:
            self._write(stage, figures)
        return Path(folder)

    @abstractmethod
    def _draw(self) -> Figures: ...

    def _facts(self) -> dict[str, Any]:
        """What the JSON holds besides the tables."""
        return {name: getattr(self, name) for name in self._FACTS}

    def _write(self, folder: Path, figures: bool) -> None:
        (folder / f"{self._KIND}.json").write_text(json_text(self.to_dict()), encoding="utf-8")
        for name, table in self.tables.items():
            if len(table):
                write_csv(table, folder / f"{name}.csv")
        if figures:
            from eedopf.report.style import save_figures  # needs matplotlib

            save_figures(self.figures, folder / "figures")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.title!r}: tables {', '.join(self._TABLES)}; figures)"

    def _repr_html_(self) -> str:
        first = self._TABLES[0]
        return self._notebook_html([], {first.capitalize(): self.tables[first]})

    def _notebook_html(self, lines: Iterable[str], tables: Mapping[str, pd.DataFrame]) -> str:
        lead = "<br>".join([f"<b>{html.escape(self.title)}</b>", *map(html.escape, lines)])
        return notebook_html(lead, tables)
