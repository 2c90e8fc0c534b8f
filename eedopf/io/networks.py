"""One way in for every kind of network: a bundled name, a case of another package, a file or a net."""

import copy
import inspect
import os
import warnings
from collections.abc import Callable
from pathlib import Path

from pandapower import pandapowerNet

from eedopf.catalog import NETWORKS_DIR, bundled_networks
from eedopf.errors import InputError, suggest
from eedopf.io.foreign_formats import refuse_foreign
from eedopf.io.matpower.convert import net_from_case
from eedopf.io.matpower.mat_file import case_from_mat_bytes
from eedopf.io.matpower.parse import case_from_m_text
from eedopf.io.network_bytes import read_network_bytes, read_network_text
from eedopf.io.network_names import is_network_name, packaged_case, split_name
from eedopf.io.notices import add_notice
from eedopf.io.pandapower_excel import net_from_sheets, read_sheets
from eedopf.io.pandapower_files import read_json_net

_PICKLE_SUFFIXES = {".p", ".pkl", ".pickle"}
_FAULTY_BUILT_INS = {
    "case24_ieee_rts": "has taps on the wrong side. Use 'matpower:case24_ieee_rts'",
    "case57": "has taps on the wrong side, and loses 30.29 MW in place of 27.86. Use the bundled 'ieee57'",
    "case118": "differs from the IEEE data in its transformers. Use the bundled 'ieee118'",
    "case300": "has taps on the wrong side. Use 'matpower:case300'",
}


def load_network(source: str | os.PathLike[str] | pandapowerNet) -> pandapowerNet:
    """A fresh pandapower net, which the caller is free to change.

    `source` is a bundled name such as "ieee30", "pandapower:<function in pandapower.networks>",
    "pglib:<case>", "matpower:<case>", a .json, .xlsx, .m or .mat file, a folder with buses.csv and
    lines.csv, or a net to copy.
    """
    if isinstance(source, pandapowerNet):
        return copy.deepcopy(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A {type(source).__name__} is not a network. Give a name, a path or a pandapowerNet."
        )
    if not isinstance(source, str) or not is_network_name(source):
        return _read(Path(source))
    prefix, name = split_name(source)
    if prefix == "pandapower":
        return _built_in(name)
    if prefix:
        case = case_from_m_text(read_network_text(path := packaged_case(prefix, name)), source)
        net = net_from_case(case, source)
        net.name = path.stem
        return net
    entry = bundled_networks()[source]
    net = _read(NETWORKS_DIR / entry["file"])
    if "note" in entry:
        add_notice(net, source, "assumed", [], entry["note"])
    return net


def is_network(source: str) -> bool:
    """Whether the name or suffix is a network's, so that `load_network` is the one to read or refuse it."""
    return (
        is_network_name(source)
        or Path(source).suffix.lower() in _READERS.keys() | _PICKLE_SUFFIXES
        or _is_table_folder(Path(source))
    )


def _is_table_folder(path: Path) -> bool:
    return os.path.isfile(path / "buses.csv") or os.path.isfile(path / "lines.csv")


def _read(path: Path) -> pandapowerNet:
    is_folder = _is_table_folder(path)
    try:
        return _read_tables(path / "buses.csv", path / "lines.csv") if is_folder else _read_file(path)
    except InputError:
        refuse_foreign(path / "lines.csv" if is_folder else path)  # other programs also write .m and .json
        raise


def _read_file(path: Path) -> pandapowerNet:
    suffix = path.suffix.lower()
    if suffix in _PICKLE_SUFFIXES:
        raise InputError(
            f"{path} is a pickle, and loading one can run code. If you trust it, convert it: "
            "pandapower.to_json(pandapower.from_pickle(path), 'net.json')."
        )
    if suffix not in _READERS:
        raise InputError(
            f"{str(path)!r} is not a bundled network, a name after pandapower:, pglib: or matpower:, "
            "a folder with buses.csv and "
            f"lines.csv, or a file ending in {', '.join(_READERS)}. {suggest(path, bundled_networks())}"
        )
    return _READERS[suffix](path)


def _read_tables(buses: Path, lines: Path) -> pandapowerNet:
    from eedopf.io.network_tables import read_network_tables  # slow to import, and seldom needed

    return read_network_tables(buses, lines)


def _read_xlsx(path: Path) -> pandapowerNet:
    sheets = read_sheets(read_network_bytes(path), str(path))
    if {"buses", "lines"} <= {name.lower() for name in sheets}:
        return _read_tables(path, path)
    return net_from_sheets(sheets, str(path))


def _read_m(path: Path) -> pandapowerNet:
    return net_from_case(case_from_m_text(read_network_text(path), str(path)), str(path))


def _read_mat(path: Path) -> pandapowerNet:
    return net_from_case(case_from_mat_bytes(read_network_bytes(path), str(path)), str(path))


_READERS: dict[str, Callable[[Path], pandapowerNet]] = {
    ".json": read_json_net,
    ".xlsx": _read_xlsx,
    ".m": _read_m,
    ".mat": _read_mat,
}


def built_in_networks() -> dict[str, Callable[[], pandapowerNet]]:
    """The functions of `pandapower.networks` that make a net and need no argument."""
    import pandapower.networks

    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks.")
        and not name.startswith(("_", "get_"))
        and all(
            parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
            for parameter in inspect.signature(function).parameters.values()
        )
    }


def _built_in(name: str) -> pandapowerNet:
    functions = built_in_networks()
    if name not in functions:
        raise InputError(f"pandapower.networks has no network {name!r}. {suggest(name, functions)}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandapower's notes on its own old files
        net = functions[name]()
    if name in _FAULTY_BUILT_INS:
        text = f"pandapower's {name} {_FAULTY_BUILT_INS[name]}."
        add_notice(net, f"pandapower:{name}", "assumed", [], text)
    return net
