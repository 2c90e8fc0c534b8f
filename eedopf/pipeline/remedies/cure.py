"""A change to a study, in words and as `--set` takes it."""

import json
import math
from dataclasses import dataclass
from typing import Any

_DIGITS = 3


@dataclass(frozen=True)
class Cure:
    text: str  # an imperative phrase
    overrides: dict[str, Any]

    def __add__(self, other: "Cure") -> "Cure":
        return Cure(", and ".join(filter(None, [self.text, other.text])), self.overrides | other.overrides)

    @property
    def assignments(self) -> list[str]:
        return [f"{key}={'' if value is None else _toml(value)}" for key, value in self.overrides.items()]


def rounded_up(value: float, digits: int = _DIGITS) -> float:
    """To a few significant digits, toward plus infinity."""
    places = digits - 1 - math.floor(math.log10(abs(value) or 1.0))
    return round(math.ceil(value * 10**places) / 10**places, places)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{','.join(f'{key}={_toml(item)}' for key, item in value.items() if item is not None)}}}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_toml, value))}]"
    return json.dumps(value).removesuffix(".0")
