"""Turns plain data into settings, with errors in a study file's own terms."""

import re
from collections.abc import Collection, Iterator, Mapping
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ValidationError

from eedopf.errors import InputError, raise_faults, suggest
from eedopf.model.settings import Settings
from eedopf.model.unit_columns import plain_name

_FILE_KEYS = ("format", "network", "units", "fuels", "renewables", "profile")
_BY_POLLUTANT = ("pollutants", "price_penalty", "emission_caps", "weights")
_NUMBER = re.compile(r"[-+]?(\d{1,30}(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_CHOICES = {
    "voltage": "true, false or [minimum, maximum] in per unit",
    "taps": "true, false or [[controls.taps]] tables",
    "shunts": "true, false or [[controls.shunts]] tables",
    "price_penalty": "min-max, max-max, average, min-min, max-min, ranked, a number or a table of numbers",
    "minimize": "cost, emission, loss, voltage_deviation, l_index, combined or weighted",
}


def parse_settings(data: Mapping[str, Any], source: object) -> Settings:
    try:
        return Settings.model_validate(_with_plain_pollutants(as_meant(_plain(dict(data)), Settings), source))
    except OverflowError:
        raise InputError(f"{source}: a number in it is too large. Check its digits.") from None
    except ValidationError as error:
        details = error.errors()
    faults: dict[str, tuple[int, str]] = {}
    for detail in details:
        key, rank, message = _describe(detail)
        # A union reports once for each of its members: keep the most telling.
        faults[key] = max(faults.get(key, (-1, "")), (rank, message))
    vague = {
        key
        for key, (rank, _) in faults.items()
        if rank == 0 and any(other.startswith(key + ".") for other in faults)
    }
    raise_faults(source, [f"{key}: {message}" for key, (_, message) in faults.items() if key not in vague])
    raise AssertionError("a validation error has at least one fault")


def _plain(value: Any) -> Any:
    """A copy in which arrays and tuples are lists. A net or a table stays the object that it is."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [item if type(item) is float else _plain(item) for item in value]
    return {key: _plain(item) for key, item in value.items()} if type(value) is dict else value


def unquoted(value: Any) -> Any:
    """The number in a text that holds nothing else. Any other value stays as it is."""
    if not isinstance(value, str) or not _NUMBER.fullmatch(text := value.strip()):
        return value
    return int(text) if text.lstrip("+-").isdecimal() else float(text)


def matching_choice(text: str, choices: Collection[str]) -> str:
    """The choice that differs from the text only in case, spaces, - and _; or else the text."""
    same = (choice for choice in choices if plain_name(choice) == plain_name(text))
    return text if text in choices else next(same, text)


def _alternatives(annotation: Any) -> Iterator[Any]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Annotated, Union, UnionType):
        for member in arguments[:1] if origin is Annotated else arguments:
            yield from _alternatives(member)
    else:
        yield annotation


def as_meant(value: Any, annotation: Any) -> Any:
    """Spells each choice as the schema does, and takes the quotes off numbers."""
    kinds = list(_alternatives(annotation))
    if isinstance(value, str):
        choices = [str(choice) for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
        value = matching_choice(value, choices)
        return unquoted(value) if {int, float} & set(kinds) and str not in kinds else value
    for kind in kinds:
        origin, arguments = get_origin(kind), get_args(kind)
        if isinstance(value, list) and origin in (tuple, list):
            return [item if type(item) is float else as_meant(item, arguments[0]) for item in value]
        if type(value) is dict and origin is dict:
            entries = {
                as_meant(key, arguments[0]): as_meant(item, arguments[1]) for key, item in value.items()
            }
            return entries if len(entries) == len(value) else value  # a key given twice is refused
        if type(value) is dict and origin is None and isinstance(kind, type) and issubclass(kind, BaseModel):
            known = {name: field.annotation for name, field in kind.model_fields.items()}
            return {key: as_meant(item, known.get(key, Any)) for key, item in value.items()}
    return value


def _with_plain_pollutants(data: dict[str, Any], source: object) -> dict[str, Any]:
    """Spells pollutants as the unit table's columns are spelt, so that NOx and nox are one."""
    areas = data["areas"] if isinstance(data.get("areas"), list) else []
    for section in (data.get("objective"), data.get("limits"), *areas):
        if not isinstance(section, dict):
            continue
        for key in _BY_POLLUTANT:
            named = section.get(key)
            if isinstance(named, dict | list) and all(isinstance(name, str) for name in named):
                names = list(map(plain_name, named))
                if len(set(names)) < len(names):
                    raise InputError(f"{source}: {key}: it gives a name twice. Keep one.")
                section[key] = (
                    dict(zip(names, named.values(), strict=True)) if isinstance(named, dict) else names
                )
    return data


def with_overrides(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with each dotted key set. A number in a key counts a list's entries from 1; None resets."""
    changed = _plain(dict(data))
    for key, value in overrides.items():
        *parents, last = key.split(".")
        if parents and parents[-1] in _BY_POLLUTANT:
            last = plain_name(last)
        holder: Any = changed
        for part in parents:
            slot = _slot(holder, part, key)
            holder = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
        slot = _slot(holder, last, key)
        if isinstance(holder, dict) and parents and parents[-1] in _BY_POLLUTANT:
            slot = next((name for name in holder if plain_name(name) == last), last)
        if value is None and isinstance(holder, dict):
            holder.pop(slot, None)
        else:
            holder[slot] = _plain(value)
    return changed


def _slot(holder: Any, part: str, key: str) -> Any:
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise InputError(f"Cannot set '{key}': what stands before '{part}' is a value, not a table.")
    if not (part.isdecimal() and 1 <= int(part) <= len(holder)):
        raise InputError(f"Cannot set '{key}': in place of '{part}' give a number from 1 to {len(holder)}.")
    return int(part) - 1


def _describe(detail: Any) -> tuple[str, int, str]:
    key, section = _locate(detail["loc"])
    name, shown = key.rpartition(".")[2], repr(detail["input"])[:60]
    if detail["type"] == "extra_forbidden":
        known = [*section.model_fields, *(_FILE_KEYS if section is Settings else ())]
        return key, 3, f"unknown key. {_hint(name, known)}"
    if detail["type"] == "missing" and name in section.model_fields:
        return key, 3, "it is missing. Add it."
    if detail["type"] == "value_error":
        return key, 2, detail["msg"].removeprefix("Value error, ") + "."
    if name in _CHOICES:
        return key, 0, f"{shown} is not valid. Give {_CHOICES[name]}."
    if detail["type"] == "model_type":
        return key, 1, f"{shown} is not a table. Give it keys from: {', '.join(section.model_fields)}."
    return key, 1, f"{shown} is not valid. {detail['msg'].replace('tuple', 'list')}."


def _hint(name: str, known: list[str]) -> str:
    """A key that only lacks its unit, as `b00` for `b00_mw`, is nearer than one that looks alike."""
    plain = plain_name(name)
    stems = (plain, plain.rpartition("_")[0] if plain.endswith(("_pu", "_kw", "_kvar")) else plain)
    longer = [key for key in known if key.rpartition("_")[0] in stems and "_" in key]
    if len(longer) == 1 and plain not in known:
        return f"Did you mean '{longer[0]}'?"
    return _belongs_elsewhere(name) or suggest(name, known)


def _belongs_elsewhere(name: str) -> str:
    """TOML puts a key under the last [header] above it, which is an easy slip."""
    if name in Settings.model_fields or name in _FILE_KEYS:
        return "It belongs at the top of the file, before any [section]."
    for home, field in Settings.model_fields.items():
        if (section := _section_in(field.annotation)) and name in section.model_fields:
            return f"It belongs under [{home}]."
    return ""


def _locate(location: tuple[str | int, ...]) -> tuple[str, type[BaseModel]]:
    """The dotted key without pydantic's names for union members, and the section that holds it."""
    parts: list[str] = []
    holder: type[BaseModel] = Settings
    inner: type[BaseModel] | None = Settings
    for part in location:
        if isinstance(part, int):
            parts.append(str(part + 1))
        elif "[" not in part and part not in ("bool", "float", "str"):
            parts.append(part)
            if inner is not None:
                holder, field = inner, inner.model_fields.get(part)
                inner = _section_in(field.annotation) if field else None
    return ".".join(parts), inner or holder


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
