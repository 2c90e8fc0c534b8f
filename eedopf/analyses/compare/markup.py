"""Tables as Markdown and LaTeX, for papers."""

import re
from collections.abc import Iterable, Iterator, Sequence

from eedopf.report.page.content import Table, column_groups

TEXT_WIDTH_MM = 120  # of LaTeX's article class, the narrowest of the usual one-column pages

_PT_PER_MM = 2.845
_EM_PT = 8.5  # of \footnotesize in a 10 pt document
_PADDING_PT = 8  # twice the \tabcolsep that is set below
_MAX_LINES = 42
_COLUMN_SHARES = (0.4, 0.3, 0.22)  # of the page: text is wrapped at the first that needs the fewest parts
# Computer Modern's widths, rounded up.
_EM_WIDTHS = {".,:;()[] -iljtf'|": 0.39, "mMW%": 1.03, "w=+<>&#": 0.84}
_LATEX = str.maketrans(
    {mark: "\\" + mark for mark in "&%$#_{}"}
    | {
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "\\": r"\textbackslash{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",
        "*": "{*}",
    }
)


def _rows(table: Table) -> list[list[str]]:
    rows = [[header for header, _ in table.headers], *(cells for cells, _ in table.rows)]
    return [[" ".join(cell.split()) for cell in row] for row in rows]


def markdown_table(table: Table) -> str:
    rows = [[re.sub(r"([\\|*_`<>\[\]$&~])", r"\\\1", cell) for cell in row] for row in _rows(table)]
    rows.insert(1, ["---:" if numeric else "---" for _, numeric in table.headers])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def latex_table(table: Table, width_mm: float = TEXT_WIDTH_MM) -> str:
    """For the booktabs package. What is too wide or too long goes on in a further `tabular`."""
    layouts = (_layout(table, width_mm * _PT_PER_MM, share) for share in _COLUMN_SHARES)
    columns, groups = min(layouts, key=lambda layout: len(layout[1]))
    parts = [
        _tabular([columns[place] for place in places], [table.headers[place][1] for place in places], rows)
        for places in groups
        for rows in _row_groups(columns)
    ]
    body = "\n\\par\\medskip\n".join(parts)
    return f"{{\\centering\\footnotesize\\setlength{{\\tabcolsep}}{{4pt}}\n{body}\n\\par}}\n"


def latex_document(title: str, tables: Iterable[tuple[str, Table]]) -> str:
    """Shows each table's file under its caption. No floats, so that a long table can cross pages."""
    lines = [r"\documentclass{article}", r"\usepackage{booktabs}", r"\begin{document}"]
    lines.append(rf"\section*{{{_escaped(title)}}}")
    for number, (name, table) in enumerate(tables, 1):
        caption = rf"\noindent Table {number}: {_escaped(table.title)}\par\nopagebreak\smallskip"
        lines += [caption, rf"\input{{{name}.tex}}\bigskip", ""]
    return "\n".join([*lines, r"\end{document}", ""])


def _layout(table: Table, room_pt: float, share: float) -> tuple[list[list[list[str]]], list[list[int]]]:
    """The lines of each cell of each column, and the columns of each part."""
    columns = [
        _wrapped(cells, numeric, share * room_pt)
        for cells, (_, numeric) in zip(zip(*_rows(table), strict=True), table.headers, strict=True)
    ]
    widths_pt = [_PADDING_PT + max(_width_pt(line) for cell in cells for line in cell) for cells in columns]
    return columns, column_groups(widths_pt, table.label_columns, room_pt + _PADDING_PT)


def _escaped(text: str) -> str:
    return " ".join(text.split()).translate(_LATEX)


def _width_pt(text: str) -> float:
    def em(letter: str) -> float:
        listed = (width for letters, width in _EM_WIDTHS.items() if letter in letters)
        return next(listed, 0.8 if letter.isupper() else 0.5 if letter.isdigit() else 0.56)

    return _EM_PT * sum(map(em, text))


def _wrapped(cells: Sequence[str], numeric: bool, widest_pt: float) -> list[list[str]]:
    """The lines of a column's header and cells. A header wraps to the cells' width, and a number never."""
    header, *body = cells
    lines = [[cell] if numeric else _lines(cell, widest_pt) for cell in body]
    needed_pt = max(map(_width_pt, [*(line for cell in lines for line in cell), *_words(header), ""]))
    return [_lines(header, min(needed_pt, widest_pt)), *lines]


def _words(text: str) -> list[str]:
    return re.split(r"(?<=[ :])", text)


def _lines(text: str, width_pt: float) -> list[str]:
    lines = [""]
    for word in _words(text):
        for piece in [word] if _width_pt(word.strip()) <= width_pt else word:
            if lines[-1] and _width_pt((lines[-1] + piece).strip()) > width_pt:
                lines.append("")
            lines[-1] += piece
    return [line.strip() for line in lines]


def _row_groups(columns: Sequence[list[list[str]]]) -> Iterator[range]:
    """Row 0 is the header."""
    first, lines = 1, 0
    for row in range(1, len(columns[0])):
        if lines >= _MAX_LINES:
            yield range(first, row)
            first, lines = row, 0
        lines += max(len(cells[row]) for cells in columns)
    yield range(first, len(columns[0]))


def _tabular(columns: Sequence[list[list[str]]], numeric: Sequence[bool], rows: range) -> str:
    sides = ["r" if is_number else "l" for is_number in numeric]

    def line(row: int) -> str:
        return (
            " & ".join(
                _cell(cells[row], side, "t" if row else "b")
                for cells, side in zip(columns, sides, strict=True)
            )
            + r" \\"
        )

    head = [rf"\begin{{tabular}}{{@{{}}{''.join(sides)}@{{}}}}", r"\toprule", line(0), r"\midrule"]
    return "\n".join([*head, *map(line, rows), r"\bottomrule", r"\end{tabular}"])


def _cell(lines: Sequence[str], side: str, anchor: str) -> str:
    escaped = [re.sub(r"^-(?=\d)", "$-$", _escaped(line)) for line in lines]
    stacked = r"\\".join(escaped)
    return (
        stacked
        if len(lines) == 1
        else rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"
    )
