"""One look for every figure. Figures are made without pyplot, so no global state changes."""

import base64
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY, BLACK = "#777777", "#000000"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, BLACK, GREY)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<")
LINE_STYLES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
DPI, PRINT_DPI = 150, 300

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],  # of one width; the first comes with matplotlib
    "text.hinting": "no_hinting",  # PNG and SVG then agree, and text is drawn faster
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-7, 12),  # money is written out, with no "1e6" above the axis
    "grid.color": "#E4E4E4",
    "legend.frameon": False,
    "svg.fonttype": "none",  # text stays editable, and is written several times faster than outlines
    "svg.hashsalt": "eedopf",
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "savefig.bbox": None,
    "text.usetex": False,
    "text.parse_math": True,  # `literal` relies on it
}
_FILE_OPTIONS: dict[str, dict[str, Any]] = {
    "svg": {"metadata": {"Date": None}},
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"pil_kwargs": {"compress_level": 1}},
}


class _NotebookFigure(Figure):
    """Shows itself in Jupyter even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return render(self, "png")


@contextmanager
def styled() -> Iterator[None]:
    """Wrap the drawing of a figure in this, or decorate its function with `@styled()`."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(width_in: float = 7.0, height_in: float = 3.6, *, automatic_layout: bool = True) -> Figure:
    """An automatic layout draws the figure three times for each file. Without it, place the axes yourself."""
    layout: Any = "constrained" if automatic_layout else "none"
    return _NotebookFigure(figsize=(width_in, height_in), dpi=100, layout=layout)


def new_axes(width_in: float = 7.0, height_in: float = 3.6) -> tuple[Figure, Axes]:
    figure = new_figure(width_in, height_in)
    return figure, figure.subplots()


def literal(text: object) -> str:
    """Text that matplotlib draws as it is: no mathematics between dollars, no legend entry hidden by `_`."""
    shown = re.sub(r"[\x00-\x09\x0b-\x1f]", "?", str(text)).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def render(figure: Figure, kind: str, dpi: int = DPI) -> bytes:
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format=kind, dpi=dpi, **_FILE_OPTIONS.get(kind, {}))
    return buffer.getvalue()


def data_uri(picture: bytes, kind: str) -> str:
    """A rendered figure as the `src` of an image."""
    return f"data:image/{kind}{'+xml' * (kind == 'svg')};base64,{base64.b64encode(picture).decode()}"
