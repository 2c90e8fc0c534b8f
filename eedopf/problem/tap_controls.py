"""Transformer taps as variables."""

from collections.abc import Iterator

import numpy as np

from eedopf.errors import InputError, raise_faults, warn
from eedopf.grid.arrays import Grid, Taps
from eedopf.model.arrays import Net, column
from eedopf.model.settings import Controls, TapControl
from eedopf.problem.placement import set_cells
from eedopf.problem.variables import Target, Variable

_CONTINUOUS_STEP = 0.01  # any size serves where positions may be fractional


def tap_variables(net: Net, grid: Grid, controls: Controls, source: str) -> list[Variable]:
    """Gives `net` the tap changers that the study's ratio ranges call for."""
    if isinstance(controls.taps, bool):
        return list(_every_tap(net, grid, controls.continuous, source)) if controls.taps else []
    variables, faults, seen = [], [], set()
    for number, control in enumerate(controls.taps, 1):
        try:
            for table, row, side in _named(net, control):
                if (table, row) in seen:
                    raise InputError(f"{table} {net[table].index[row]} is listed twice. Keep one entry.")
                seen.add((table, row))
                if control.ratio is None:
                    variable = _stated_tap(net, _taps(grid, table), table, row, controls.continuous)
                else:
                    variable = _ratio_tap(net, grid.trafo_taps, row, side, control, controls.continuous)
                variables.append(variable)
        except InputError as error:
            faults.append(f"controls.taps.{number}: {error}")
    raise_faults(source, faults)
    return variables


def _taps(grid: Grid, table: str) -> Taps:
    return grid.trafo_taps if table == "trafo" else grid.trafo3w_taps


def _every_tap(net: Net, grid: Grid, continuous: bool, source: str) -> Iterator[Variable]:
    found, skipped = 0, []
    for table in ("trafo", "trafo3w"):
        taps, stepping = _taps(grid, table), column(net[table], "tap_step_percent", 0.0) != 0
        for row in np.flatnonzero(net[table]["in_service"].to_numpy(dtype=bool)):
            if row in taps.changers or stepping[row]:
                try:
                    yield _stated_tap(net, taps, table, int(row), continuous)
                    found += 1
                except InputError as error:
                    skipped.append(str(error))
    if not found:
        raise_faults(
            f"{source}: controls.taps", skipped or ["the network has no tap changer. Set it to false."]
        )
    if skipped:
        warn(f"{source}: {len(skipped)} of the taps stay fixed. The first: {skipped[0]}")


def _named(net: Net, control: TapControl) -> list[tuple[str, int, str]]:
    """Table, row and tapped side of each transformer meant; parallel ones share their buses."""
    for table, index in (("trafo", control.trafo), ("trafo3w", control.trafo3w)):
        if index is not None:
            if index not in net[table].index or not net[table]["in_service"].loc[index]:
                raise InputError(f"the network has no {table} {index} in service. Correct the index.")
            return [(table, net[table].index.get_loc(index), "hv")]
    trafo = net.trafo
    found = [
        ("trafo", int(row), side)
        for side, other in (("hv", "lv"), ("lv", "hv"))
        for row in np.flatnonzero(
            (trafo[f"{side}_bus"] == control.from_bus)
            & (trafo[f"{other}_bus"] == control.to_bus)
            & trafo["in_service"]
        )
    ]
    if not found:
        pairs = [f"{hv}-{lv}" for hv, lv in zip(trafo["hv_bus"][:20], trafo["lv_bus"][:20], strict=True)]
        raise InputError(
            f"no transformer in service joins buses {control.from_bus} and {control.to_bus}. "
            f"The network's are: {', '.join(pairs) or 'none'}{' ...' * (len(trafo) > 20)}. "
            "In a table of lines, a row with a `tap` is a transformer: give it a tap of 1."
        )
    return found


def _stated_tap(net: Net, taps: Taps, table: str, row: int, continuous: bool) -> Variable:
    name = f"{table} {net[table].index[row]}"
    if row not in taps.changers:
        raise InputError(f"{name} cannot vary: {taps.faults.get(row, 'it is not supplied. Leave it out')}.")
    low, high = sorted(float(column(net[table], key)[row]) for key in ("tap_min", "tap_max"))
    if not np.isfinite([low, high]).all():
        raise InputError(f"{name} has no tap range. Set tap_min and tap_max, or list it with a ratio.")
    target = Target(table, "tap_pos", (row,))
    step = 0.0 if continuous else 1.0
    start, place = taps.changers[row].position, (table, int(net[table].index[row]))
    return Variable("tap_pos", name, ((low, high),), start, step, targets=(target,), place=place)


def _ratio_tap(net: Net, taps: Taps, row: int, side: str, control: TapControl, continuous: bool) -> Variable:
    """Replaces the tap changer by one whose position 0 is the lowest ratio, keeping today's ratio."""
    assert control.ratio is not None
    trafo, other = net.trafo, "lv" if side == "hv" else "hv"
    index, changer = trafo.index[row], taps.changers.get(row)
    moved = changer is not None and changer.position != changer.neutral
    shifts = (
        column(trafo, "tap_step_degree", 0.0)[row]
        or trafo["tap_changer_type"].astype(str).iloc[row] == "Ideal"
    )
    if column(trafo, "tap_dependency_table", 0.0)[row] or (moved and shifts):
        raise InputError(f"trafo {index} shifts phase or follows a table. Remove ratio to use its own taps.")
    turns = {"hv": 1.0, "lv": 1.0}
    if changer is not None and moved:
        turns[trafo["tap_side"].iloc[row]] = 1 + (changer.position - changer.neutral) * changer.step.real
    if turns[other] != 1:
        _keep_as_second_changer(trafo, row)
    side_pu, other_pu = (
        trafo[f"vn_{end}_kv"].iloc[row] / net.bus["vn_kv"].loc[trafo[f"{end}_bus"].iloc[row]]
        for end in (side, other)
    )
    (low, high), neutral_ratio = control.ratio, side_pu / (other_pu * turns[other])
    step, ratio = control.step or _CONTINUOUS_STEP, neutral_ratio * turns[side]
    cells = {
        "tap_neutral": (neutral_ratio - low) / step,
        "tap_min": 0.0,
        "tap_max": (high - low) / step,
        "tap_step_percent": 100 * step / neutral_ratio,
        "tap_step_degree": 0.0,
        "tap_pos": (ratio - low) / step,
    }
    for key, value in cells.items():
        set_cells(trafo, key, [row], round(value, 11))
    for key, text in (("tap_side", side), ("tap_changer_type", "Ratio")):
        trafo[key] = trafo[key].astype(object)
        trafo.loc[index, key] = text
    name = f"trafo {index} ({trafo[f'{side}_bus'].iloc[row]}-{trafo[f'{other}_bus'].iloc[row]})"
    target = Target("trafo", "tap_pos", (row,), 1 / step, -low / step)
    size = step if control.step and not continuous else 0.0
    return Variable(
        "tap_ratio", name, ((low, high),), ratio, size, targets=(target,), place=("trafo", int(index))
    )


def _keep_as_second_changer(trafo: Net, row: int) -> None:
    index = trafo.index[row]
    if np.isfinite(column(trafo, "tap2_pos")[row]):
        raise InputError(f"trafo {index} has two tap changers. Remove ratio to use its own taps.")
    for key in ("neutral", "min", "max", "step_percent", "step_degree", "pos"):
        set_cells(trafo, f"tap2_{key}", [row], column(trafo, f"tap_{key}")[row])
    for key in ("side", "changer_type"):
        trafo[f"tap2_{key}"] = trafo[f"tap2_{key}"].astype(object) if f"tap2_{key}" in trafo else None
        trafo.loc[index, f"tap2_{key}"] = trafo[f"tap_{key}"].iloc[row]
