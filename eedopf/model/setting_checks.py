"""Turns plain data into settings, with errors in a study file's own terms."""

import copy
from collections.abc import Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from eedopf.errors import InputError, raise_faults, suggest
from eedopf.model.settings import Settings

_FILE_KEYS = ("format", "network", "units")
_CHOICES = {
    "voltage": "true, false or [minimum, maximum] in per unit",
    "taps": "true, false or [[controls.taps]] tables",
    "shunts": "true, false or [[controls.shunts]] tables",
    "price_penalty": "min-max, max-max, average, min-min, max-min, ranked, a number or a table of numbers",
    "minimize": "cost, emission, loss, voltage_deviation or combined",
}


def parse_settings(data: Mapping[str, Any], source: object) -> Settings:
    try:
        return Settings.model_validate(data)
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


def with_overrides(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with each dotted key set. A number in a key counts a list's entries from 1; None resets."""
    changed = copy.deepcopy(dict(data))
    for key, value in overrides.items():
        *parents, last = key.split(".")
        holder: Any = changed
        for part in parents:
            slot = _slot(holder, part, key)
            holder = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
        slot = _slot(holder, last, key)
        if value is None and isinstance(holder, dict):
            holder.pop(slot, None)
        else:
            holder[slot] = value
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
        return key, 3, f"unknown key. {_belongs_elsewhere(name) or suggest(name, known)}"
    if detail["type"] == "missing" and name in section.model_fields:
        return key, 3, "it is missing. Add it."
    if detail["type"] == "value_error":
        return key, 2, detail["msg"].removeprefix("Value error, ") + "."
    if name in _CHOICES:
        return key, 0, f"{shown} is not valid. Give {_CHOICES[name]}."
    if detail["type"] == "model_type":
        return key, 1, f"{shown} is not a table. Give it keys from: {', '.join(section.model_fields)}."
    return key, 1, f"{shown} is not valid. {detail['msg'].replace('tuple', 'list')}."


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
