"""The fields of a case beyond its standard matrices, none of which is modelled."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eedopf.errors import InputError, warn
from eedopf.io.matpower.parse import Unreadable
from eedopf.io.notices import add_notice
from eedopf.model.arrays import Net
from eedopf.model.notices import listed

_DC_GRID_FIELDS = {"dcbus", "busdc", "dcconv", "convdc", "dcbranch", "branchdc"}
_READ_FIELDS = {"baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost", "bus_name"}
_CHECK = "Check the result against them yourself."
_LEFT_OUT = {
    "storage": ("storage units", "To dispatch them, add each as a row of mpc.gen."),
    "switch": ("switches", "State each closed one as a branch with a small X."),
    "load": ("loads", "Add them to PD and QD in mpc.bus."),
    "shunt": ("shunts", "Add them to GS and BS in mpc.bus."),
    "ne_branch": ("candidate branches", "Move those that are built to mpc.branch."),
    "bus3p": ("three-phase buses", "State their balanced equivalent in mpc.bus."),
    "A": ("extra linear constraints", _CHECK),
    "N": ("extra costs", "Add what you can of them to mpc.gencost."),
    "reserves": ("reserve requirements", _CHECK),
    "if": ("interface flow limits", _CHECK),
    "softlims": ("soft limits", "Every limit is hard here; widen those that may be passed."),
}
# Labels, the results of a solved case, and the companions of A and N.
_WITHOUT_EFFECT = (
    "version areas gentype genfuel order internal et success iterations f x mu var lin nle nli nln qdc cost "
    "raw om g dg l u fparm H Cw z0 zl zu"
)
_LABEL_ENDINGS = ("name", "names", "coords", "geo", "geodata")


def note_extensions(net: Net, fields: Mapping[str, Any], source: str) -> None:
    present = {
        name.partition(".")[0]: value
        for name, value in fields.items()
        if name not in _READ_FIELDS and not _is_empty(value)
    }
    if dc_grid := sorted(present.keys() & _DC_GRID_FIELDS):
        raise InputError(
            f"{source} has a DC grid (mpc.{dc_grid[0]}), which is not modelled. "
            "State point-to-point links in mpc.dcline, or remove the DC tables."
        )
    unknown = []
    for name, value in present.items():
        if name in _LEFT_OUT:
            what, cure = _LEFT_OUT[name]
            add_notice(net, source, "left_out", [f"mpc.{name}"], f"mpc.{name} ({what}) is left out. {cure}")
        elif name in _WITHOUT_EFFECT.split() or name.endswith(_LABEL_ENDINGS):
            if isinstance(value, Unreadable):
                warn(f"{value.message} mpc.{name} is not needed, and is left out.")
        elif isinstance(value, dict | Unreadable) or (isinstance(value, np.ndarray) and value.size > 1):
            unknown.append(f"mpc.{name}")
    if unknown:
        text = (
            f"Fields that are not part of MATPOWER's format are left out: {listed(unknown)}. "
            "If they describe equipment or limits, state those in the standard matrices."
        )
        add_notice(net, source, "left_out", unknown, text)


def _is_empty(value: Any) -> bool:
    return value.size == 0 if isinstance(value, np.ndarray) else value is None or value in ([], {})
