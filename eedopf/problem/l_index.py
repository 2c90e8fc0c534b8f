"""The L-index of voltage stability (Kessel and Glavitsch, 1986), for a batch of candidates.

    L_j = |1 - V0_j / V_j|,  where  V0_L = -inv(Y_LL) Y_LG V_G

V0 is the voltage with no load. G are the nodes that hold a voltage, and L the others.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import ThreadpoolController

from eedopf.grid.arrays import Grid
from eedopf.model.arrays import Complexes, Floats, Ints

_MAX_DENSE_NODES = 80  # beyond this, a sparse factorization for each candidate is the cheaper way


class LIndex:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._ybus = grid, grid.ybus()
        self._pools = ThreadpoolController()  # on matrices this small, BLAS threads only spin
        self._free = np.isnan(grid.vm_set_pu)
        self._factors = splu(self._ybus[self._free][:, self._free].tocsc()) if self._free.any() else None

    def by_node(self, voltage: Complexes, settings: Mapping[str, Floats]) -> Floats:
        """0 where a voltage is held. `settings` are `PowerFlow.solve`'s arguments, for taps and shunts."""
        with np.errstate(invalid="ignore"), self._pools.limit(limits=1, user_api="blas"):
            return np.abs(1 - self._no_load(voltage, *self._changes(settings, len(voltage))) / voltage)

    def _changes(self, settings: Mapping[str, Floats], count: int) -> tuple[Ints, Ints, Complexes]:
        """What the taps and shunts add to Ybus: rows, columns, and each candidate's values."""
        grid, entries = self._grid, []
        for name, taps in (("tap_pos", grid.trafo_taps), ("trafo3w_tap_pos", grid.trafo3w_taps)):
            for row, changer in taps.changers.items() if name in settings else ():
                if (np.abs((position := settings[name][:, row]) - changer.position) > 0).any():
                    start, end = (
                        grid.branches.from_node[changer.branch],
                        grid.branches.to_node[changer.branch],
                    )
                    places = (start, start), (start, end), (end, start), (end, end)
                    pairs = changer.admittances(position), changer.admittances(changer.position)
                    for place, (g, b), (base_g, base_b) in zip(places, *pairs, strict=True):
                        entries.append((*place, np.broadcast_to(g - base_g + 1j * (b - base_b), count)))
        if "shunt_step" in settings:
            added = (settings["shunt_step"] - grid.shunt.step) * grid.shunt.admittance_per_step_pu
            entries += [(node, node, y) for node, y in zip(grid.shunt.node, added.T, strict=True) if y.any()]
        rows, columns, values = zip(*entries, strict=True) if entries else ((), (), ())
        return (
            np.array(rows, dtype=np.int64),
            np.array(columns, dtype=np.int64),
            np.reshape(values, (-1, count)).T,
        )

    def _no_load(self, voltage: Complexes, rows: Ints, columns: Ints, values: Complexes) -> Complexes:
        free, found = self._free, voltage.copy()
        if self._factors is None:
            return found
        changed, places = np.unique([rows, columns], return_inverse=True)
        if len(changed) > _MAX_DENSE_NODES:
            for row in np.flatnonzero(np.isfinite(voltage).all(axis=1)):
                ybus = (self._ybus + sparse.csr_array((values[row], (rows, columns)), self._ybus.shape))[free]
                found[row, free] = splu(ybus[:, free].tocsc()).solve(-(ybus @ (voltage[row] * ~free)))
            return found
        found[:, free] = self._factors.solve(-(self._ybus @ (voltage * ~free).T)[free]).T
        if len(changed):
            # Woodbury's identity: the changes act as currents at a few nodes of the base network.
            impedance = np.zeros((len(free), len(changed)), dtype=complex)
            impedance[changed, range(len(changed))] = free[changed]
            impedance[free] = self._factors.solve(impedance[free])
            added = np.zeros((len(voltage), len(changed), len(changed)), dtype=complex)
            np.add.at(added.transpose(1, 2, 0), tuple(places), values.T)
            system = np.eye(len(changed)) + impedance[changed] @ added
            currents = added @ np.linalg.solve(system, found[:, changed, None])
            found -= np.einsum("ik,nk->ni", impedance, currents[..., 0])
        return found
