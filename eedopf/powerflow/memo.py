"""A bounded memo of solved candidates.

A row's result depends on that row alone, so a remembered one is the very bits that a new solve would give.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.powerflow.lanes import LANES
from eedopf.powerflow.setpoints import LOST, Tables, one_row, some_rows

Outputs = tuple[Floats, Floats, Floats]  # vm_pu, va_degree, summary

_MIN_NODES = 1000  # on a smaller net, a miss adds too much to the cost of a solve
_MAX_BYTES = 8 * 2**20
_MAX_ROWS = 512
# Populations seldom repeat, so they use the memo only while it has credit, which a miss spends.
_MAX_CREDIT = 128.0
_CREDIT_PER_HIT = 16.0  # a solve costs about this many look-ups
_CREDIT_PER_ROW_PASSED = 0.02  # so that it tries again now and then


class Memo:
    def __init__(self, node_count: int, base: Tables) -> None:
        self.hits = self.misses = 0
        self._base_setpoints, self._is_on, self._credit = base, node_count >= _MIN_NODES, _MAX_CREDIT
        self._rows: OrderedDict[bytes, tuple[Floats, ...]] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._rows)

    def pays(self, rows: int) -> bool:
        """A few rows always do, since even one takes a whole group of lanes to solve."""
        if not self._is_on or rows == 0:
            return False
        if rows <= max(LANES, self._credit):
            return True
        self._credit = min(_MAX_CREDIT, self._credit + _CREDIT_PER_ROW_PASSED * min(rows, _MAX_CREDIT))
        return False

    def solve(self, tables: Tables, rows: int, solver: Callable[[Tables, int], Outputs]) -> Outputs:
        """Pass only the distinct rows that are not remembered to `solver`."""
        keys = self._keys(tables, rows)
        with self._lock:
            known = {key: self._rows[key] for key in keys if key in self._rows}
        new = {key: row for row, key in enumerate(keys) if key not in known}
        if len(new) == rows:
            outputs = solver(tables, rows)
            known = _by_key(list(new), outputs)
        else:
            if new:
                some = some_rows(tables, list(new.values()))
                known |= _by_key(list(new), solver(some, len(new)))
            vm_pu, va_degree, summary = (np.array([known[key][part] for key in keys]) for part in range(3))
            outputs = vm_pu, va_degree, summary
        self._remember(known, rows - len(new), len(new))
        return outputs

    def _keys(self, tables: Tables, rows: int) -> list[bytes]:
        given = [place for place, base in enumerate(self._base_setpoints) if tables[place] is not base]
        given += range(LOST, len(tables))
        head = bytes([len(given), *given])
        columns = tuple(tables[place] for place in given)
        return [b"".join([head, *(part.tobytes() for part in one_row(columns, row))]) for row in range(rows)]

    def _remember(self, results: dict[bytes, tuple[Floats, ...]], hits: int, misses: int) -> None:
        with self._lock:
            self.hits, self.misses = self.hits + hits, self.misses + misses
            self._credit = min(_MAX_CREDIT, max(0.0, self._credit + _CREDIT_PER_HIT * hits - misses))
            for key, result in results.items():
                if key not in self._rows:
                    self._rows[key] = result
                    self._bytes += _size(key, result)
                self._rows.move_to_end(key)
            while self._bytes > _MAX_BYTES or len(self._rows) > _MAX_ROWS:
                self._bytes -= _size(*self._rows.popitem(last=False))


def _by_key(keys: list[bytes], outputs: Outputs) -> dict[bytes, tuple[Floats, ...]]:
    return {key: tuple(part[row].copy() for part in outputs) for row, key in enumerate(keys)}


def _size(key: bytes, result: tuple[Floats, ...]) -> int:
    return len(key) + sum(part.nbytes for part in result)
