"""Writes voltages, taps, shunts and DC flows into a net, and checks that the study allows each."""

import math
from typing import Any

import pandapower

from eedopf.errors import DisagreementError
from eedopf.model.arrays import Net
from eedopf.model.set_points import SetPoints
from eedopf.model.settings import Controls, TapControl
from eedopf.model.study import Study
from eedopf.verify.ledger import Ledger, Place
from eedopf.verify.rows import Row, flag, in_service, number, rows, write
from eedopf.verify.study_network import moves_dcline

_CONTINUOUS_STEP = 0.01
_FORWARD_MW = 1e-12  # at exactly 0, runpp takes a DC line's fixed loss from the other end
_TAP_CELLS = ("side", "changer_type", "neutral", "min", "max", "step_percent", "step_degree", "pos")


def apply_controls(
    net: Net, study: Study, set_points: SetPoints, buses: dict[int, int], ledger: Ledger
) -> None:
    controls = study.settings.controls
    _set_voltages(net, study, {buses[bus]: vm_pu for bus, vm_pu in set_points.vm_pu.items()}, buses)
    _set_taps(net, controls, set_points, buses, ledger)
    _set_shunts(net, controls, set_points, buses, ledger)
    lines = rows(net, "dcline")
    for index, p_from_mw in set_points.dcline_mw.items():
        line = lines[index]
        _require(moves_dcline(study, line) and controls.p, f"dcline {index}")
        backward_mw = (p_from_mw - line["loss_mw"]) / (1 - line["loss_percent"] / 100)
        write(net, "dcline", {index: {"p_mw": backward_mw if p_from_mw < 0 else max(p_from_mw, _FORWARD_MW)}})


def _require(allowed: object, name: str) -> None:
    if not allowed:
        raise DisagreementError(f"the search moved {name}, which the study holds")


def _set_voltages(net: Net, study: Study, vm_pu: dict[int, float], buses: dict[int, int]) -> None:
    allowed = study.settings.controls.voltage
    for table, end in (("ext_grid", ""), ("gen", ""), ("dcline", "from_"), ("dcline", "to_")):
        changes = {}
        for index, row in in_service(net, table):
            if (group := buses.get(row[f"{end}bus"])) in vm_pu:
                is_free = allowed is not True or flag(row, "controllable", table == "gen")
                is_free = moves_dcline(study, row) if table == "dcline" else is_free
                _require(allowed and is_free, f"the voltage of {table} {index}")
                changes[index] = {f"vm_{end}pu": vm_pu[group]}
        write(net, table, changes)


def _check(ledger: Ledger, place: Place, value: float, span: tuple[float, float], step: float | None) -> None:
    low, high = span
    if step:
        high = min(high, low + step * math.floor((high - low) / step + 1e-9))
        off_step = abs(value - min(low + step * round((value - low) / step), high))
        ledger.within("step", place, off_step, (-math.inf, 0.0), ("from a step", 1.0), can_bind=False)
    ledger.within("control", place, value, (low, high), ("", 1.0))


def _whole(position: float) -> float:
    return float(round(position)) if abs(position - round(position)) < 1e-10 else position


def _tapped_side(control: TapControl, table: str, index: int, row: Row) -> str | None:
    """None if the entry does not name this transformer."""
    if getattr(control, table) == index:
        return "hv"
    ends = (control.from_bus, control.to_bus) if table == "trafo" else None
    return {(row["hv_bus"], row["lv_bus"]): "hv", (row["lv_bus"], row["hv_bus"]): "lv"}.get(ends)  # type: ignore[arg-type]


def _set_taps(
    net: Net, controls: Controls, set_points: SetPoints, buses: dict[int, int], ledger: Ledger
) -> None:
    listed = () if isinstance(controls.taps, bool) else controls.taps
    for table in ("trafo", "trafo3w"):
        changes = {}
        for index, row in in_service(net, table):
            name = f"{table} {index}"
            named = [(entry, side) for entry in listed if (side := _tapped_side(entry, table, index, row))]
            low, high = number(row, "tap_min", -math.inf), number(row, "tap_max", math.inf)
            span = min(low, high), max(low, high)
            if (position := set_points.tap_pos.get((table, index))) is not None:
                _require(named or controls.taps is True, f"the tap of {name}")
                _check(ledger, ("tap_pos", name), position, span, None if controls.continuous else 1.0)
                changes[index] = {"tap_pos": _whole(position)}
            elif table == "trafo" and (ratio := set_points.tap_ratio.get(index)) is not None:
                _require(named and named[0][0].ratio, f"the ratio of {name}")
                entry, side = named[0]
                assert entry.ratio is not None
                name += f" ({row[f'{side}_bus']}-{row['lv_bus' if side == 'hv' else 'hv_bus']})"
                _check(
                    ledger,
                    ("tap_ratio", name),
                    ratio,
                    entry.ratio,
                    None if controls.continuous else entry.step,
                )
                changes[index] = _ratio_cells(
                    net, row, side, entry.ratio, entry.step or _CONTINUOUS_STEP, ratio
                )
            elif (
                row["hv_bus"] in buses
                and isinstance(row.get("tap_changer_type"), str)
                and math.isfinite(fixed := number(row, "tap_pos"))
            ):
                ledger.within("control", ("tap_pos", name), fixed, span, ("", 1.0), can_bind=False)
        write(net, table, changes)


def _ratio_cells(
    net: Net, row: Row, side: str, span: tuple[float, float], step: float, ratio: float
) -> dict[str, Any]:
    """A tap changer whose position 0 is the lowest ratio. One on the other side stays, as the second."""
    other, cells = "lv" if side == "hv" else "hv", {}
    pu = {end: row[f"vn_{end}_kv"] / net.bus.at[row[f"{end}_bus"], "vn_kv"] for end in (side, other)}
    offset = (number(row, "tap_pos") - number(row, "tap_neutral")) * number(row, "tap_step_percent") / 100
    works = str(row.get("tap_changer_type")) in ("Ratio", "Symmetrical")
    if works and str(row["tap_side"]) == other and abs(offset) > 0:
        pu[other] *= 1 + offset
        cells = {f"tap2_{key}": row.get(f"tap_{key}") for key in _TAP_CELLS}
    neutral_ratio, (low, high) = pu[side] / pu[other], span
    return cells | {
        "tap_side": side,
        "tap_changer_type": "Ratio",
        "tap_neutral": round((neutral_ratio - low) / step, 11),
        "tap_min": 0.0,
        "tap_max": round((high - low) / step, 11),
        "tap_step_percent": round(100 * step / neutral_ratio, 11),
        "tap_step_degree": 0.0,
        "tap_pos": _whole((ratio - low) / step),
    }


def _set_shunts(
    net: Net, controls: Controls, set_points: SetPoints, buses: dict[int, int], ledger: Ledger
) -> None:
    if controls.remove_fixed_shunts:
        net.shunt["in_service"] = False
    for index, row in in_service(net, "shunt"):
        place, span = ("shunt_step", f"shunt {index}"), (0.0, number(row, "max_step", 1.0))
        if (position := set_points.shunt_step.get(index)) is not None:
            _require(controls.shunts is True, place[1])
            _check(ledger, place, position, span, None if controls.continuous else 1.0)
        elif row["bus"] in buses and (most := number(row, "max_step", 1.0)) != 1:  # pandapower fills in 1
            ledger.within("control", place, row["step"], (-math.inf, most), ("", 1.0), can_bind=False)
    write(net, "shunt", {index: {"step": _whole(step)} for index, step in set_points.shunt_step.items()})
    entries = () if isinstance(controls.shunts, bool) else controls.shunts
    if not (listed := [(bus, entry) for entry in entries for bus in entry.buses]):
        return
    sizes_mvar = [entry.step_mvar or 1.0 for _, entry in listed]
    added = pandapower.create_shunts(
        net,
        [bus for bus, _ in listed],
        q_mvar=[-size_mvar for size_mvar in sizes_mvar],  # pandapower counts a shunt's Q as consumption
        vn_kv=[net.bus.at[bus, "vn_kv"] for bus, _ in listed],
        max_step=[max(math.ceil(entry.q_mvar[1] / (entry.step_mvar or 1.0)), 1) for _, entry in listed],
        name=[f"controlled at bus {bus}" for bus, _ in listed],
    )
    steps = {}
    for index, (bus, entry), q_mvar, size_mvar in zip(
        added, listed, set_points.shunt_mvar, sizes_mvar, strict=True
    ):
        step_mvar = None if controls.continuous else entry.step_mvar
        _check(ledger, ("shunt_mvar", f"bus {bus}"), q_mvar, entry.q_mvar, step_mvar)
        steps[index] = {"step": _whole(q_mvar / size_mvar)}
    write(net, "shunt", steps)
