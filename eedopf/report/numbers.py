"""Numbers as a reader of tables expects them: with no exponent, and no digits of rounding noise."""

import math
import re

_SIGNIFICANT = re.compile(r"(\+?)#?(?:\.(\d+))?g")
_MAX_DECIMALS = 10
_LARGEST_WRITTEN_OUT = 1e15
_SMALLEST_P = 1e-4


def formatted(value: object, spec: str) -> str:
    """As `format`, but `g` writes its digits out: -8044 and 0.000056, not -8.04e+03 and 5.6e-05."""
    shown, significant = format(value, spec), _SIGNIFICANT.fullmatch(spec)
    if significant and "e" in shown and (size := abs(float(shown))) < _LARGEST_WRITTEN_OUT:
        sign, digits = significant.groups()
        decimals = min(max(int(digits or 6) - 1 - math.floor(math.log10(size)), 0), _MAX_DECIMALS)
        shown = format(value, f"{sign}.{decimals}f")
        shown = shown.rstrip("0") if decimals else shown
    shown = shown.removesuffix(".") if significant else shown
    return shown.lstrip("+-") if spec and not isinstance(value, str) and not shown.strip("+-0.") else shown


def amount_format(typical: float | None) -> str:
    """For amounts of this size and their differences: fixed decimals, which give it seven digits or more."""
    if not typical or not math.isfinite(typical):
        return ".4f"
    return f".{min(max(6 - math.floor(math.log10(abs(typical))), 2), _MAX_DECIMALS)}f"


def percent_text(percent: float) -> str:
    """Two digits, for a sentence."""
    return "less than 0.0001%" if abs(percent) < 1e-4 else f"{formatted(percent, '.2g')}%"


def p_text(p_value: float) -> str:
    return f"< {_SMALLEST_P}" if p_value < _SMALLEST_P else f"{p_value:.4f}"


def p_phrase(p_value: float) -> str:
    return f"p {p_text(p_value)}" if p_value < _SMALLEST_P else f"p = {p_text(p_value)}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
