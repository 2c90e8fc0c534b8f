"""What a table's headings mean: their spellings, their units, and their typing slips."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from eedopf.io.tables.numbers import states_scale

# Each unit that a heading may state, squashed, with the factor to the column's own; "" is none stated.
UnitFactors = Mapping[str, float]
NO_UNIT: UnitFactors = {"": 1.0}
MW: UnitFactors = {"": 1.0, "mw": 1.0}
MVAR: UnitFactors = {"": 1.0, "mvar": 1.0, "mvars": 1.0}
MVA: UnitFactors = {"": 1.0, "mva": 1.0}
PER_UNIT: UnitFactors = {"": 1.0, "pu": 1.0, "perunit": 1.0}
DEGREES: UnitFactors = dict.fromkeys(("", "deg", "degree", "degrees"), 1.0)

UNIT_WORDS = (
    "mw",
    "kw",
    "gw",
    "w",
    "mvar",
    "kvar",
    "mva",
    "kva",
    "pu",
    "percent",
    "kv",
    "ohm",
    "ohms",
    "deg",
)
_SYMBOLS = str.maketrans({"%": "percent", "\xb0": "deg", "\u03c9": "ohm", "#": "no"})
_BRACKETS = re.compile(r"[(\[{].*|,\s.*|\sin\s.*|[\s_]\W?\$.*", re.DOTALL)
_OTHER_BASE = re.compile(r"[kg]w|\bp\.? ?u\b|per.unit")
_PLAINLY_UNRELATED = re.compile(r"(comment|note|remark|fuel|fueltype|date|source|owner|type|year)s?")
LONGEST_HEADING = 120


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. Headings match in any case, spacing and punctuation."""

    name: str
    spellings: str = ""  # other headings, separated by spaces and without their unit
    kind: Literal["number", "whole", "text", "label"] = "number"  # a label may be a name or a number
    units: UnitFactors | None = None  # None: whatever stands in brackets is a remark
    required: bool = False  # the column, and each of its cells
    fallbacks: str = ""  # headings that count only if no other names this column


@dataclass(frozen=True)
class Match:
    column: Column
    factor: float = 1.0
    is_fallback: bool = False
    fault: str = ""


def fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text[:LONGEST_HEADING]).lower().strip()


@lru_cache(maxsize=4096)
def _squashed(text: str) -> str:
    return "".join(filter(str.isalnum, fold(text).translate(_SYMBOLS)))


def squash(text: str) -> str:
    """Only the letters and digits: `P max (MW)` and `p_max_mw` become the same."""
    return _squashed(text[:LONGEST_HEADING])


def without_unit(heading: str) -> str:
    return _BRACKETS.sub("", fold(heading)).strip()


@dataclass
class Vocabulary:
    """The columns of one kind of table. `other` may name a column for a heading that is not listed."""

    columns: Sequence[Column]
    other: Callable[[str], Column | None] | None = None
    _exact: dict[str, Match] = field(default_factory=dict)
    _stems: dict[str, Match] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for column in self.columns:
            units = column.units or NO_UNIT
            stem, _, last = column.name.rpartition("_")
            own = stem if stem and last in units else column.name
            for words, is_fallback in ((f"{own} {column.spellings}", False), (column.fallbacks, True)):
                for word in map(squash, words.split()):
                    self._stems.setdefault(word, Match(column, 1.0, is_fallback))
                    for unit, factor in units.items():
                        for heading in (word + unit, f"{word}in{unit}" if unit else word):
                            self._exact.setdefault(heading, Match(column, factor, is_fallback))
            self._exact[squash(column.name)] = self._exact.get(squash(column.name), Match(column))

    def match(self, heading: str) -> Match | None:
        whole, bare = squash(heading), without_unit(heading)
        if whole in self._exact:
            return self._exact[whole]
        found = self._stems.get(squash(bare)) or self._exact.get(squash(bare))
        if not found and self.other and (column := self.other(bare)):
            found = Match(column)
        remark = fold(heading).removeprefix(bare)
        if found and (found.column.units or {}).get(squash(remark)) == found.factor:
            return found  # the unit is stated twice, as in p_max_mw (MW)
        if found and found.column.units is None:
            if found.column.kind == "number" and (states_scale(heading) or _OTHER_BASE.search(remark)):
                return Match(
                    found.column, fault="it is scaled, or not per MW. Give plain values, for P in MW."
                )
            return found
        stems = (whole.removesuffix(unit) for unit in UNIT_WORDS)
        found = found or next((self._stems[stem] for stem in stems if stem in self._stems), None)
        if not found or found.is_fallback or found.column.units is None:
            return None
        units = [unit for unit in found.column.units if unit in UNIT_WORDS] or ["plain numbers"]
        return Match(
            found.column,
            fault=f"its unit is not clear, or not one that is read. Give the values in {' or '.join(units)}, "
            f"and say so in the heading, as in {found.column.name}.",
        )

    def misspelt(self, heading: str, present: Iterable[Column]) -> Column | None:
        """The column that an unknown heading is probably a slip for."""
        word = squash(without_unit(heading))
        if _PLAINLY_UNRELATED.fullmatch(word):
            return None
        known = {key: match.column for key, match in self._exact.items() if not match.is_fallback}
        known |= {squash(column.name): column for column in present}
        near = [key for key in known if _one_slip_apart(word, key)]
        near = near or difflib.get_close_matches(word, known, n=3, cutoff=0.82)
        taken = {column.name for column in present}
        return min((known[key] for key in near), key=lambda column: column.name in taken, default=None)


def _one_slip_apart(word: str, known: str) -> bool:
    """Two neighbours swapped, or one character wrong, missing or extra in a word that is long enough."""
    if abs(len(word) - len(known)) > 1 or min(len(word), len(known)) < 3:
        return False
    start = next(
        (i for i, pair in enumerate(zip(word, known, strict=False)) if pair[0] != pair[1]), len(word)
    )
    ours, theirs = word[start:], known[start:]
    swapped = ours[:2] == theirs[1::-1] and ours[2:] == theirs[2:]
    edited = ours[1:] in (theirs, theirs[1:]) or ours == theirs[1:]
    return swapped or (edited and max(len(word), len(known)) >= 4)
