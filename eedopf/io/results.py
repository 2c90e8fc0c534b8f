"""The files of a result folder."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from eedopf.errors import InputError
from eedopf.io.study_files import load_study, write_study
from eedopf.io.tables.writing import write_csv
from eedopf.model.network_units import warn_of_unstated_costs
from eedopf.pipeline.result import RESULT_FORMAT, TABLES, Result, plain
from eedopf.pipeline.schedule import period_result
from eedopf.size_limits import MAX_NETWORK_FILE_BYTES, refuse_above

RESULT_FILE = "result.json"
_LISTING = ("notices", "remedies", "outages")  # tables with lists in their cells
_NETWORK_FILE = "solved_network.json"


def json_text(data: Any) -> str:
    return json.dumps(plain(data), indent=1, allow_nan=False) + "\n"


def write_result_files(result: Result, folder: Path) -> None:
    """Into an existing, empty folder."""
    (folder / "study").mkdir()
    write_study(result.study, folder / "study")
    for name in TABLES:
        if len(table := getattr(result, name)):
            write_csv(table.map(_in_one_cell) if name in _LISTING else table, folder / f"{name}.csv")
    if result._net is not None:  # a schedule has one for each period, made when asked for
        from eedopf.io.pandapower_files import net_to_json_text  # needs pandapower

        warn_of_unstated_costs(result._net)
        (folder / _NETWORK_FILE).write_text(net_to_json_text(result._net), encoding="utf-8")
    (folder / RESULT_FILE).write_text(json_text(result.to_dict()), encoding="utf-8")


def _in_one_cell(cell: Any) -> Any:
    if isinstance(cell, dict):
        cell = [f"{name}: {value!r}" for name, value in cell.items()]
    return "; ".join(cell) if isinstance(cell, list) else cell


def is_result(source: str | os.PathLike[str]) -> bool:
    path = Path(source)
    return os.path.isfile(path / RESULT_FILE) or (path.name == RESULT_FILE and os.path.isfile(path))


def load_result(source: str | os.PathLike[str]) -> Result:
    """Opens a result folder, or the `result.json` in one."""
    if not is_result(source):
        raise InputError(f"{source} holds no {RESULT_FILE}. Give a folder that `eedopf run` wrote.")
    folder = Path(source) if Path(source).is_dir() else Path(source).parent
    path = folder / RESULT_FILE
    refuse_above(path, path.stat().st_size, MAX_NETWORK_FILE_BYTES, "bytes", "Is it a result?")
    try:
        data = json.loads(path.read_bytes())
        if data["format"] > RESULT_FORMAT:
            raise InputError(f"{path} has format {data['format']}, from a newer eedopf. Upgrade to open it.")
        study = load_study(folder / "study" / "study.toml")._renamed(data["name"])
        net = None
        if study.network is not None and study.profile is None:
            from eedopf.io.pandapower_files import read_json_net  # needs pandapower

            net = read_json_net(folder / _NETWORK_FILE)
        return replace(Result._from_dict(data, study, net), _in_period=period_result)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged ({type(error).__name__}: {error}). Make it again with: eedopf run {folder}"
        ) from None
