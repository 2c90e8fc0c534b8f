"""Which of Ipopt's multipliers belongs to which of the study's limits."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from eedopf.model.arrays import Floats, Ints, column
from eedopf.model.network_facts import states_infinity
from eedopf.optimizers.run import Multiplier
from eedopf.problem.constraints import Constraint
from eedopf.problem.problem import Problem
from eedopf.solvers.nlp.controls import Controls, Point
from eedopf.solvers.prices import UNIT_LIMITS


class Stated(NamedTuple):
    """Where some entries of a constraint stand in the program."""

    entries: Ints
    places: Ints  # among the variables, or else among the constraints
    one_unit: Floats | float  # how much of the limit's unit moves that bound by 1
    on_variable: bool = False


def limit_multipliers(
    constraints: Iterable[tuple[Constraint, Stated, int]], point: Point, objective_gain: float
) -> Iterator[Multiplier]:
    """Each constraint comes with its snapshot, or with -1 if it is a link."""
    answer = point.answer
    values = np.append(answer.bound_multipliers, answer.multipliers) / objective_gain
    for constraint, stated, snapshot in constraints:
        elements = np.broadcast_to(constraint.elements, len(constraint.indices))
        bounds = stated.places + (0 if stated.on_variable else len(answer.bound_multipliers))
        units = np.broadcast_to(stated.one_unit, len(bounds))
        for entry, bound, one_unit in zip(stated.entries, bounds.tolist(), units.tolist(), strict=True):
            place = constraint.kind, str(elements[entry]), constraint.indices[entry]
            row = snapshot if constraint.periods is None else int(constraint.periods[entry])
            yield Multiplier(*place, bound, float(values[bound]), one_unit, row)


def control_multipliers(
    problem: Problem, controls: Controls, point: Point, slopes: Floats
) -> Iterator[Multiplier]:
    """Of the limits that are a control's own range. A stepped control has none: it cannot move a little."""
    limits: list[tuple[str, str, Any]]
    for index, control in enumerate(controls):
        kind, value, one_unit = control.kind, -float(slopes[index]), 1.0
        snapshot = int(controls.snapshot[index])
        if kind == "p_mw":
            linked = "ramp" if problem.horizon and snapshot else ""
            limits = [(limit, "unit", control.name) for limit in UNIT_LIMITS if limit != linked]
        elif kind == "q_mvar":
            limits = [("reactive_power", "unit", control.name)]
        elif kind == "vm_pu" and problem.network is not None:
            grid = problem.network.grid
            limits = [("voltage", "bus", bus) for bus in grid.bus_index[grid.node_of_bus == control.owner]]
        elif kind == "dcline_mw" and problem.network is not None:
            limits, net = [("active_power", *control.place)], problem.network.net
            minimum_mw = column(net.dcline.loc[[control.place[1]]], "min_p_mw")[0]
            if point.values[index] < 0 and not (np.isfinite(minimum_mw) or states_infinity(net)):
                # The limit is then on what the other end sends.
                value, one_unit = -value, control.targets[1].gain
        else:
            limits = [] if control.step else [("control", kind, control.name)]
        yield from (Multiplier(*limit, index, value, one_unit, snapshot) for limit in limits)
