"""Power flows after each outage of a list."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eedopf.errors import InputError
from eedopf.grid.bridges import cuts_off_a_bus
from eedopf.grid.switchable import read_switchable
from eedopf.model.arrays import Bools, Ints
from eedopf.model.outages import Outage
from eedopf.powerflow.flow import PowerFlow, solve_without
from eedopf.powerflow.lanes import LANES
from eedopf.powerflow.result import FlowResult

_CHUNK_BYTES = 32 * 2**20  # of a result with all its branch quantities read


def statuses(net_or_flow: Any, outages: Sequence[Outage]) -> dict[str, Bools]:
    """The arguments of `PowerFlow.solve` that give one row for each outage."""
    is_flow = isinstance(net_or_flow, PowerFlow)
    switchable = net_or_flow.grid.switchable if is_flow else read_switchable(net_or_flow)
    numbers, arguments = switchable.numbers(outages), {}
    for element in dict.fromkeys(outage.element for outage in outages) or ["line"]:
        span = switchable.spans[element]
        table = np.tile(switchable.in_service[span], (len(numbers), 1))
        rows = np.flatnonzero((numbers >= span.start) & (numbers < span.stop))
        table[rows, numbers[rows] - span.start] = False
        arguments[f"{element}_in_service"] = table
    return arguments


def splitting(flow: PowerFlow, outages: Sequence[Outage]) -> Bools:
    """Whether each outage cuts a bus off from every slack. No power flow is solved."""
    return cuts_off_a_bus(flow.grid)[flow.grid.switchable.numbers(outages)]


def outage_numbers(flow: PowerFlow, outages: Sequence[Outage]) -> Ints:
    """What `solve_without` takes in place of status tables."""
    return flow.grid.switchable.numbers(outages)


def screen(
    flow: PowerFlow, outages: Sequence[Outage], **set_points: ArrayLike
) -> Iterator[tuple[Sequence[Outage], FlowResult]]:
    """Some outages at a time, in their order, each chunk with its result, so that memory is bounded.

    The set-points are those of `PowerFlow.solve`: one row for all outages, or one row for each.
    """
    grid, numbers = flow.grid, outage_numbers(flow, outages)
    arrays = {name: np.asarray(values) for name, values in set_points.items() if values is not None}
    by_outage = [name for name, values in arrays.items() if values.ndim == 2 and len(values) != 1]
    for name in by_outage:
        if len(arrays[name]) != len(outages):
            raise InputError(
                f"{name} has {len(arrays[name])} rows for {len(outages)} outages. "
                "Give one row for all, or one for each."
            )
    row_bytes = 8 * (4 * len(grid.bus_index) + 8 * len(grid.ratings.branch))
    size = LANES * max(_CHUNK_BYTES // (LANES * row_bytes), flow._solver.threads)
    for first in range(0, len(outages), size):
        rows = slice(first, first + size)
        chunk = arrays | {name: arrays[name][rows] for name in by_outage}
        yield outages[rows], solve_without(flow, numbers[rows], **chunk)
