"""The decision vector: what each entry means, and the values it may take."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eedopf.model.arrays import Floats, Ints
from eedopf.model.curves import Interval


@dataclass(frozen=True)
class Target:
    """Cells of a pandapower table that take the value `offset + gain * x`."""

    table: str
    column: str
    rows: tuple[int, ...]
    gain: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Variable:
    kind: str  # p_mw, q_mvar, vm_pu, tap_ratio, tap_pos, shunt_mvar, shunt_step, dcline_mw or tie_mw
    name: str
    segments: tuple[Interval, ...]  # the allowed intervals, in order
    start: float  # the network's own value, or the middle of the range
    step: float = 0.0  # from the lower bound; 0 is continuous
    owner: int = -1  # the unit (p_mw, q_mvar), tie (tie_mw) or grid node (vm_pu)
    targets: tuple[Target, ...] = ()
    place: tuple[str, int] = ("", -1)  # table and index, for a control of the network


class Segments:
    """Allowed intervals of several variables as (variables, intervals) arrays, padded by repetition."""

    def __init__(self, segments: Sequence[Sequence[Interval]]) -> None:
        self.count = np.array([len(allowed) for allowed in segments], dtype=np.int64)
        width = max(self.count, default=1)
        edges = np.array(
            [[*allowed, *[allowed[-1]] * (width - len(allowed))] for allowed in segments], dtype=float
        )
        self.low, self.high = edges.reshape(len(segments), width, 2).transpose(2, 0, 1)
        with np.errstate(invalid="ignore"):  # the padding of a slack without limits
            self._gap_middles = (self.high[:, :-1] + self.low[:, 1:]) / 2
        self._all = np.arange(len(segments))

    def nearest(self, x: Floats) -> Ints:
        return np.minimum((x[..., None] > self._gap_middles).sum(axis=-1), self.count - 1)

    def edges(self, index: Ints) -> tuple[Floats, Floats]:
        return self.low[self._all, index], self.high[self._all, index]

    def snap(self, x: Floats) -> Floats:
        return np.clip(x, *self.edges(self.nearest(x)))


class Variables(Sequence[Variable]):
    def __init__(self, variables: Sequence[Variable]) -> None:
        self._variables = tuple(variables)
        self.kinds = np.array([variable.kind for variable in variables], dtype=str)
        self.owners = np.array([variable.owner for variable in variables], dtype=np.int64)
        self.step = np.array([variable.step for variable in variables], dtype=float)
        self.lower = np.array([variable.segments[0][0] for variable in variables], dtype=float)
        self.upper = (
            np.array([variable.segments[-1][1] for variable in variables], dtype=float) + 0.0
        )  # not -0
        self.stepped = np.flatnonzero(self.step > 0)
        self.zoned = np.flatnonzero([len(variable.segments) > 1 for variable in variables])
        self._zones = Segments([variables[index].segments for index in self.zoned.tolist()])
        # A range that is no whole number of steps ends at its last step.
        lower, step = self.lower[self.stepped], self.step[self.stepped]
        last = lower + step * np.floor((self.upper[self.stepped] - lower) / step + 1e-9)
        self.upper[self.stepped] = np.minimum(last, self.upper[self.stepped])
        self.start = self.snap(np.array([[variable.start for variable in variables]], dtype=float))[0]

    def __len__(self) -> int:
        return len(self._variables)

    def __getitem__(self, index):  # type: ignore[no-untyped-def]
        return self._variables[index]

    def of_kind(self, *kinds: str) -> Ints:
        return np.flatnonzero(np.isin(self.kinds, kinds))

    def cells(self, table: str, name: str) -> tuple[Ints, Ints, Floats, Floats]:
        """The rows of a table's column that vary, and each one's variable, gain and offset."""
        cells = [
            (row, index, target.gain, target.offset)
            for index, variable in enumerate(self._variables)
            for target in variable.targets
            if (target.table, target.column) == (table, name)
            for row in target.rows
        ]
        rows, indices, gain, offset = np.reshape(cells, (-1, 4)).T
        return rows.astype(np.int64), indices.astype(np.int64), gain, offset

    def snap(self, x: Floats) -> Floats:
        """A copy with each value at the nearest one allowed: in bounds, on a step, outside the zones."""
        x = self.on_steps(np.minimum(np.maximum(x, self.lower), self.upper))
        if len(self.zoned):
            x[:, self.zoned] = self._zones.snap(x[:, self.zoned])
        return x

    def on_steps(self, x: Floats) -> Floats:
        if not len(stepped := self.stepped):
            return x
        x, lower, step = x.copy(), self.lower[stepped], self.step[stepped]
        x[..., stepped] = np.minimum(
            lower + step * np.rint((x[..., stepped] - lower) / step), self.upper[stepped]
        )
        return x
