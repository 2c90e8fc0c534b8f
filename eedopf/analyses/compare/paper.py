"""What a comparison and a ranking share: tables that go into a paper."""

from abc import abstractmethod
from pathlib import Path

from eedopf.analyses.compare.markup import TEXT_WIDTH_MM, latex_document, latex_table, markdown_table
from eedopf.analyses.findings import Findings
from eedopf.errors import InputError, suggest
from eedopf.report.page.content import Table


class PaperFindings(Findings):
    _FOR_PRINT = True

    @abstractmethod
    def _paper_tables(self) -> dict[str, Table]:
        """By the name of their files."""

    def to_markdown(self, table: str = "summary") -> str:
        return markdown_table(self._paper_table(table))

    def to_latex(self, table: str = "summary", *, width_mm: float = TEXT_WIDTH_MM) -> str:
        """For the booktabs package. Columns that do not fit `width_mm` go on in a further `tabular`."""
        return latex_table(self._paper_table(table), width_mm)

    def _paper_table(self, name: str) -> Table:
        tables = self._paper_tables()
        if name not in tables:
            raise InputError(f"There is no table {name!r:.60}. {suggest(name, tables)}")
        return tables[name]

    def _write(self, folder: Path, figures: bool) -> None:
        super()._write(folder, figures)
        tables = self._paper_tables()
        for name, table in tables.items():
            (folder / f"{name}.md").write_text(markdown_table(table), encoding="utf-8")
            (folder / f"{name}.tex").write_text(latex_table(table), encoding="utf-8")
        filled = [(name, table) for name, table in tables.items() if table.rows]
        (folder / "tables.tex").write_text(latex_document(self.title, filled), encoding="utf-8")
