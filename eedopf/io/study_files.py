"""Reads and writes study files."""

import hashlib
import json
import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from eedopf.catalog import bundled_studies
from eedopf.io.tables.matrices import read_matrix
from eedopf.io.tables.units import read_units
from eedopf.io.tables.writing import write_csv
from eedopf.model.setting_checks import parse_settings, with_overrides
from eedopf.model.study import Study


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        key, _, text = assignment.partition("=")
        try:
            overrides[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key.strip()] = text.strip()
    return overrides


def load_study(source: Any, overrides: Mapping[str, Any] | None = None) -> Study:
    if isinstance(source, Study):
        return source.replace(overrides) if overrides else source
    data, folder, name = {"network": source}, Path(), "network"
    if isinstance(source, str | os.PathLike):
        path = bundled_studies().get(str(source), Path(source))
        path = path / "study.toml" if (path / "study.toml").is_file() else path
        name = path.parent.name if path.name == "study.toml" else path.stem
        if path.suffix == ".toml":
            data, folder = tomllib.loads(path.read_text(encoding="utf-8")), path.parent
    data = with_overrides(data, overrides or {})
    data.pop("format", None)
    network, units = data.pop("network", None), data.pop("units", None)

    def find(file: str) -> Path:
        return folder / file if (folder / file).exists() else Path(file)

    for holder in (data.get("losses", {}), *data.get("areas", ())):
        if isinstance(holder.get("b"), str):
            holder["b"] = read_matrix(find(holder["b"])).tolist()
        if isinstance(holder.get("b0"), str):
            holder["b0"] = read_matrix(find(holder["b0"])).ravel().tolist()
    for holder, key in ((data, "ties"), (data.get("limits", {}), "ratings")):
        if isinstance(holder.get(key), str):
            holder[key] = pd.read_csv(find(holder[key])).to_dict("records")
    if isinstance(network, str | os.PathLike):
        from eedopf.io.networks import load_network

        network = load_network(str(find(str(network))))
    units = read_units(find(units)) if units else None
    return Study._from_parts(network, units, parse_settings(data, name), name, name)


def write_study(study: Study, folder: str | os.PathLike[str]) -> Path:
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    data: dict[str, Any] = {"format": 1}
    if study.network is not None:
        from eedopf.io.pandapower_files import net_to_json_text

        data["network"] = "network.json"
        (folder / "network.json").write_text(net_to_json_text(study.network), encoding="utf-8")
    if study.has_costs:
        data["units"] = write_csv(study.units.to_frame(), folder / "units.csv").name
    data |= study.settings.model_dump(mode="json", exclude_none=True)
    (folder / "study.toml").write_text(tomli_w.dumps(data), encoding="utf-8")
    return folder / "study.toml"


def study_fingerprint(study: Study) -> str:
    parts = [study.settings.model_dump(mode="json"), study.units.to_frame().to_csv()]
    if study.network is not None:
        from eedopf.io.pandapower_files import net_to_json_text

        parts.append(net_to_json_text(study.network))
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
