"""What a table's headings mean: their spellings, their units, and their typing slips."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import permutations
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
_IN_BEFORE_UNIT = re.compile(r"(?<=[\s_(\[])(?i:in)[\s_]+|(?<=[a-z])In(?=[A-Z])")
_UNSPLIT = re.compile(r"[\t;|]|^,|,(?! )")  # a row, seen under the wrong delimiter
_POWER_UNITS = ("mw", "kw", "mvar", "mvars", "kvar")
_MAX_REORDERED_WORDS = 4
# Squashed headings that look like a known one, but are the field's names for other things.
_OTHER_QUANTITIES = re.compile(
    r"(comment|note|remark|fuel|date|source|owner|\w*type|year)s?|(base|sn)mva|mvabase|[pq]|[rxb]0"
    r"|(rate|rating)[bc2-9]|([a-z]{1,2}|shunt)(min|max)|(min|max)[a-z]{1,2}"
)
_MAX_HEADING_LENGTH = 120


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. Headings match in any case, spacing and punctuation."""

    name: str
    spellings: str = ""  # other headings, separated by spaces and without their unit
    kind: Literal["number", "whole", "text", "label"] = "number"  # a label may be a name or a number
    units: UnitFactors | None = None  # None: whatever stands in brackets is a remark
    required: bool = False  # the column, and each of its cells
    fallbacks: str = ""  # headings that count only if no other names this column
    hints: str = ""  # headings that may mean this column: they are left out, with a suggestion


@dataclass(frozen=True)
class Match:
    column: Column
    factor: float = 1.0
    is_fallback: bool = False
    fault: str = ""


def fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text[:_MAX_HEADING_LENGTH]).lower().strip()


@lru_cache(maxsize=4096)
def _squashed(text: str) -> str:
    return "".join(filter(str.isalnum, fold(text).translate(_SYMBOLS)))


def squash(text: str) -> str:
    """Only the letters and digits: `P max (MW)` and `p_max_mw` become the same."""
    return _squashed(text[:_MAX_HEADING_LENGTH])


def without_unit(heading: str) -> str:
    return _BRACKETS.sub("", fold(heading)).strip()


@dataclass
class Vocabulary:
    """The columns of one kind of table. `other` may name a column for a heading that is not listed.

    `whole` takes the place of both, for a caller that reads each whole heading itself.
    """

    columns: Sequence[Column]
    other: Callable[[str], Column | None] | None = None
    whole: Callable[[str], Column | None] | None = None
    _exact: dict[str, Match] = field(default_factory=dict)
    _stems: dict[str, Match] = field(default_factory=dict)
    _units: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        for column in self.columns:
            units = column.units or NO_UNIT
            self._units.update(units)
            stem, _, last = column.name.rpartition("_")
            name = stem if stem and last in units else column.name
            for words, is_fallback in ((f"{name} {column.spellings}", False), (column.fallbacks, True)):
                for word in words.split():
                    self._stems.setdefault(squash(word), Match(column, 1.0, is_fallback))
                    for heading, factor in _with_units(word, units):
                        self._exact.setdefault(heading, Match(column, factor, is_fallback))
            self._exact.setdefault(squash(column.name), Match(column))

    def match(self, heading: str) -> Match | None:
        if self.whole:
            column = None if _UNSPLIT.search(heading) else self.whole(heading)
            return Match(column) if column else None
        # "Vm in pu" and "Vmin (pu)" have the same letters, so the word "in" goes before squashing.
        plain = _IN_BEFORE_UNIT.sub(" ", heading[:_MAX_HEADING_LENGTH])
        found = (
            self._exact.get(squash(plain)) or self._exact.get(squash(heading)) or self._match_stem(heading)
        )
        return found if found and not found.fault else self._match_reordered(plain) or found

    def _match_reordered(self, heading: str) -> Match | None:
        """`MW load` or `%X`, if only one column fits. A heading in the usual order goes first."""
        words = re.findall(r"p\.u\b|per unit|mw/h|[^\W_]+", fold(heading).replace("%", " percent "))
        words = list(map(squash, words))
        names = [word for word in words if word not in self._units]
        # The order of symbols is their meaning: S_G is not Gs, and 2 B is not B/2.
        is_symbol = len(names) > 1 and all(len(word) == 1 for word in names)
        if is_symbol or len(names) > 2 or len(words) > _MAX_REORDERED_WORDS:
            return None
        found = [match for order in permutations(words) if (match := self._exact.get("".join(order)))]
        is_clear = len({(match.column.name, match.factor) for match in found}) == 1
        return replace(found[0], is_fallback=True) if is_clear else None

    def _match_stem(self, heading: str) -> Match | None:
        """A known name, followed by a remark or by a unit that is not listed for it."""
        whole, bare = squash(heading), without_unit(heading)
        if whole == "basemva":  # not base_kv in a wrong unit
            return None
        name, glued, unit = whole.rpartition("in")
        if glued and unit in UNIT_WORDS and name + unit in self._exact:
            return self._exact[name + unit]  # as in LOADINMW
        found = self._stems.get(squash(bare)) or self._exact.get(squash(bare))
        if not found and self.other and (column := self.other(bare)):
            found = Match(column)
        remark = fold(heading).removeprefix(bare)
        if found and (found.column.units or {}).get(squash(remark)) == found.factor:
            return found  # the unit is stated twice, as in p_max_mw (MW)
        if found and found.column.units is None:
            is_label = found.column.kind == "whole" or found.column.name == "name"
            if is_label and squash(remark).removeprefix("in") in (*UNIT_WORDS, "km"):
                return None  # "Bus (kV)" is a voltage, not the bus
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
        stems = (word, *(word.removesuffix(unit) for unit in UNIT_WORDS))
        if any(map(_OTHER_QUANTITIES.fullmatch, stems)) or word in self._stems or self.hinted(heading):
            return None
        known = {key: match.column for key, match in self._exact.items() if not match.is_fallback}
        known |= {squash(column.name): column for column in present}
        near = [key for key in known if _one_slip_apart(word, key)]
        near = near or difflib.get_close_matches(word, known, n=3, cutoff=0.82)
        taken = {column.name for column in present}
        return min((known[key] for key in near), key=lambda column: column.name in taken, default=None)

    def hinted(self, heading: str) -> Column | None:
        word = squash(without_unit(heading))
        return next((column for column in self.columns if word in map(squash, column.hints.split())), None)


def _with_units(spelling: str, units: UnitFactors) -> Iterator[tuple[str, float]]:
    """Each squashed heading of a spelling, with its factor. `load_mvar` also stands for `Load (kvar)`."""
    stem, _, last = spelling.rpartition("_")
    for unit, factor in units.items():
        yield squash(spelling) + unit, factor
        if stem and last in _POWER_UNITS and unit in _POWER_UNITS:
            yield squash(stem) + unit, factor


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
