"""Loads a study from wherever it is, and writes one that stands alone."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np
import pandas as pd
import tomli_w

from eedopf.catalog import bundled_networks, bundled_studies
from eedopf.errors import InputError, suggest, warn
from eedopf.io.foreign_formats import refuse_foreign
from eedopf.io.network_names import is_network_name, short_name
from eedopf.io.study_parts import PartReader, is_net, reaches_into_table
from eedopf.io.study_text import parse_toml, read_study_data, without_format
from eedopf.io.tables.text import PathLike, missing_file, shown
from eedopf.io.tables.writing import make_folder, write_csv, write_rows, write_text
from eedopf.model.arrays import Net
from eedopf.model.fuels import fuel_table
from eedopf.model.setting_checks import as_meant, matching_choice, parse_settings, with_overrides
from eedopf.model.settings import STUDY_FORMAT, Optimizer
from eedopf.model.study import Study

_STUDY_FILE = "study.toml"
_TEXT_KEYS = ("title", "note", "cost_unit", "emission_unit", "units", "fuels", "renewables", "profile")
_NET_SETTINGS = ("sn_mva", "f_hz", "branch_limit", "user_pf_options")


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Reads each `dotted.key=value`: the value as TOML, or else as bare text. No value resets the key."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not all(key.split(".")):
            raise InputError(f"Cannot set {shown(assignment)}. Write dotted.key=value, as in demand_mw=300.")
        overrides.pop(key, None)  # the last one given is also applied last
        overrides[key] = _override_value(key, text) if text else None
    return overrides


def _override_value(key: str, text: str) -> Any:
    try:
        data = parse_toml(f"{key.rpartition('.')[2]} = {text}", key)
    except InputError:
        return text
    (value, *others) = data.values() or [text]
    return text if others or (key in _TEXT_KEYS and text[0] not in "\"'") else value


def load_study(source: PathLike | Study | Net, overrides: Mapping[str, Any] | None = None) -> Study:
    """A bundled study's name, a study file or its folder, a Study, or any network.

    A network alone is a minimum-cost AC OPF on its own costs and limits. `overrides` sets dotted keys,
    such as {"losses.model": "kron"}; the paths in it are relative to the working folder.
    """
    overrides = dict(overrides or {})
    if isinstance(source, Study):
        return _changed(source, overrides) if overrides else source
    if is_net(source):
        net: Net = source
        return _build(
            {}, {"network": net} | overrides, Path(), str(net.get("name") or "network"), "the network"
        )
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A {type(source).__name__} is not a study. Give a name, a path, a Study or a pandapower net."
        )
    path = _find_study_file(source)
    if path is None:
        return _build({"network": source}, overrides, Path(), short_name(source), str(source))
    folder = Path(os.path.abspath(source if path.parent.parent == Path(source) else path.parent))
    name = folder.name if path.name.lower() == _STUDY_FILE else path.stem
    label = name if path == bundled_studies().get(name) else str(path)
    return _build(read_study_data(path), overrides, path.parent, name, label)


def _find_study_file(source: PathLike) -> Path | None:
    """None if the source is a network."""
    text, path, studies = os.fspath(source), Path(source), bundled_studies()
    # A result folder keeps its study one level down.
    inside = [file for file in (path / _STUDY_FILE, path / "study" / _STUDY_FILE) if os.path.isfile(file)]
    if isinstance(source, str) and (text in studies or is_network_name(text)):
        if inside:
            warn(f"'{text}' is the bundled one. For the folder of that name, write ./{text}.")
        return studies.get(text)
    if text and inside:
        return inside[0]
    if path.name.lower().endswith((".toml", ".toml.txt")):  # Notepad adds the .txt
        return path
    if not text or not os.path.exists(path):
        if text in studies:  # a command line may have made a Path of the name
            return studies[text]
        if path.suffix or len(path.parts) > 1:
            raise missing_file(path)
        known = [*studies, *bundled_networks()]
        raise InputError(
            f"{shown(text)} is not a file, or a bundled study or network. {suggest(text, known)}"
        )
    from eedopf.io.networks import is_network

    if not is_network(text):
        refuse_foreign(path)
        raise InputError(
            f"{path} is not a study or a network. Give a .toml file, a folder with a {_STUDY_FILE}, or a "
            "network file. `eedopf init` writes a study that can name your unit table."
        )
    return None


def _changed(study: Study, overrides: dict[str, Any]) -> Study:
    data = study.settings.model_dump(mode="json", exclude_defaults=True)
    if study._has_unit_table:  # units that a network supplied do not outlive it
        data["units"] = study.units
    data["profile"] = study.profile
    if study.objective_function:
        overrides = {"objective.minimize": study.objective_function} | overrides
    return _build(data, {"network": study.network} | overrides, Path(), study.name, study.source)


def _build(data: dict[str, Any], overrides: dict[str, Any], folder: Path, name: str, source: str) -> Study:
    function = overrides.get("objective.minimize") if callable(overrides.get("objective.minimize")) else None
    if function:
        overrides["objective.minimize"] = "custom"
    overrides.pop("format", None)
    late = {key: overrides.pop(key) for key in list(overrides) if reaches_into_table(key)}
    data = with_overrides(without_format(data, source), overrides)
    _spell_method(data.get("optimizer"))
    parts = PartReader(source, folder, overrides.keys(), [])
    network = parts.attempt(parts.network, data.pop("network", None))
    units = parts.attempt(parts.units, data, network)
    parts.inline_tables(data, units)
    given = data.pop("profile", None)
    settings = parts.attempt(parse_settings, data if parts.errors else with_overrides(data, late), source)
    if parts.errors or settings is None:
        raise InputError("\n".join(dict.fromkeys(parts.errors)))
    profile = parts.profile(given, network, units, settings)
    study = Study._from_parts(network, units, settings, name, source, function, profile)
    study._refuse_idle_demand(overrides)
    return study


def _spell_method(section: object) -> None:
    """Does for a method's name and parameters what the schema does for other keys: `PSO` is `pso`."""
    if not isinstance(section, dict) or not isinstance(name := section.get("name"), str):
        return
    quoted = [key for key in section.keys() - Optimizer.model_fields.keys() if isinstance(section[key], str)]
    if name.islower() and not quoted:
        return
    from eedopf.optimizers.registry import find_optimizer
    from eedopf.pipeline.method_names import method_names

    section["name"] = name = matching_choice(name, method_names())
    if quoted:
        with suppress(InputError, NameError, TypeError):  # the solver reports a method that it cannot use
            hints = get_type_hints(find_optimizer(name).__init__)
            section.update({key: as_meant(section[key], hints.get(key)) for key in quoted})


def write_study(study: Study, folder: PathLike) -> Path:
    """Writes study.toml with every setting, and beside it all the data that it needs. Returns its path."""
    folder = make_folder(folder)
    data: dict[str, Any] = {"format": STUDY_FORMAT}
    if study.network is not None:
        from eedopf.io.pandapower_files import net_to_json_text

        data["network"] = write_text(net_to_json_text(study.network), folder / "network.json").name
    if study._priced:
        units = study.units.to_frame()
        data["units"] = write_csv(units.drop(columns="fuels", errors="ignore"), folder / "units.csv").name
        if len(fuels := fuel_table(units)):
            data["fuels"] = write_csv(fuels, folder / "fuels.csv").name
    if study.profile is not None:
        data["profile"] = write_csv(study.profile.to_frame(), folder / "profile.csv").name
    data |= _settings_data(study)
    holders = {"": data["losses"]} | {f"_area{number}": area for number, area in enumerate(data["areas"], 1)}
    for suffix, holder in holders.items():
        if holder.get("b"):  # a large matrix would pass the study file's size limit
            holder["b"] = write_rows(holder["b"], folder / f"b{suffix}.csv").name
    # Written last, so that a folder with a study file has all of its parts.
    return write_text(tomli_w.dumps(data), folder / _STUDY_FILE)


def _settings_data(study: Study) -> dict[str, Any]:
    return study.settings.model_dump(mode="json", exclude_none=True)


def study_fingerprint(study: Study) -> str:
    """A hash of the settings, units, network and profile, whichever files and spellings they came from."""
    net = study.network or {}
    tables = {"units": study.units.to_frame()} | {
        f"net.{name}": table
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and len(table) and not name.startswith(("_", "res_"))
    }
    content = {
        "settings": _settings_data(study),
        "function": getattr(study.objective_function, "__qualname__", None),
        "net": {name: _canonical(net.get(name) or None) for name in _NET_SETTINGS},
        **{name: _table_content(table) for name, table in tables.items()},
    }
    if profile := study.profile:
        series = {repr((*key, one.meaning.is_share)): one.values for key, one in profile.series.items()}
        content["profile"] = _canonical([profile.periods, profile.labels, profile.hours, series])
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _table_content(table: pd.DataFrame) -> list[Any]:
    columns = {str(name): _canonical(cells.tolist()) for name, cells in table.items() if name != "geo"}
    filled = {name: cells for name, cells in columns.items() if any(cell is not None for cell in cells)}
    return [_canonical(table.index.tolist()), filled]


def _canonical(value: Any) -> Any:
    """The same for values that a trip through a file leaves equal, whatever their types."""
    if isinstance(value, str):
        return value or None
    if isinstance(value, int | float | np.number | np.bool_):
        return None if np.isnan(number := float(value)) else number + 0.0
    if isinstance(value, list | tuple | np.ndarray):
        return [_canonical(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _canonical(item) for key, item in value.items()}
    return None
