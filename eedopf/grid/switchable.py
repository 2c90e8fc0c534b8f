"""The elements that an outage can take, numbered through their tables laid end to end."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from eedopf.errors import InputError
from eedopf.model.arrays import Bools, Ints
from eedopf.model.outages import BRANCH_ENDS, Outage

ELEMENTS = (*BRANCH_ENDS, "gen")


@dataclass(frozen=True, eq=False)
class Switchable:
    spans: dict[str, slice]  # each table's element numbers
    index: Ints  # per element number, its label in its table
    in_service: Bools

    def numbers(self, outages: Iterable[Outage]) -> Ints:
        try:
            return np.array([self._numbers[outage[:2]] for outage in outages], np.int64)
        except KeyError as error:
            element, label = error.args[0]
            raise InputError(f"The network has no {element} {label} to take out of service.") from None

    @cached_property
    def _numbers(self) -> dict[tuple[Any, ...], int]:
        return {
            (element, label): number
            for element, span in self.spans.items()
            for number, label in enumerate(self.index[span].tolist(), span.start)
        }


def read_switchable(net: Any) -> Switchable:
    tables = [net[element] for element in ELEMENTS]
    bounds = np.cumsum([0, *map(len, tables)]).tolist()
    return Switchable(
        spans=dict(zip(ELEMENTS, map(slice, bounds, bounds[1:]), strict=True)),
        index=np.concatenate([table.index.to_numpy(np.int64) for table in tables]),
        in_service=np.concatenate([table.in_service.to_numpy(bool) for table in tables]),
    )
