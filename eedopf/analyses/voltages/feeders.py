"""Each bus of a radial network with its feeder and its distance from the source."""

from collections import defaultdict, deque

import numpy as np
import pandas as pd

from eedopf.grid.arrays import Grid
from eedopf.model.arrays import Floats, column
from eedopf.pipeline.plain_flow import OperatingPoint

FEEDER_COLUMNS = ["bus", "feeder", "source_bus", "upstream_bus", "distance_km", "distance_ohm", "vm_pu"]
STATION = "station"  # the buses between the source and the first lines


def feeder_table(point: OperatingPoint, grid: Grid) -> pd.DataFrame:
    """Of the islands that have one slack bus and no loop. Parallel branches count as one.

    A feeder is all that one line out of the station supplies. Transformers and switches have no length.
    """
    bus_rows, neighbours = defaultdict(list), defaultdict[int, dict[int, int]](dict)
    for row, node in enumerate(grid.node_of_bus.tolist()):
        bus_rows[node].append(row)
    for branch, (start, end) in enumerate(
        zip(grid.branches.from_node.tolist(), grid.branches.to_node.tolist(), strict=True)
    ):
        if start != end:
            neighbours[start][end] = neighbours[end][start] = branch
    links = np.bincount(grid.island, [len(neighbours[node]) for node in range(grid.node_count)]) / 2
    is_radial = (links == np.bincount(grid.island) - 1) & (np.bincount(grid.island[grid.ref_nodes]) == 1)
    if not is_radial.any():
        return pd.DataFrame(columns=FEEDER_COLUMNS)
    lengths, vm_pu, rows = _line_lengths(point, grid), column(point.buses, "vm_pu"), []
    for root in grid.ref_nodes[is_radial[grid.island[grid.ref_nodes]]].tolist():
        source = int(grid.bus_index[bus_rows[root][0]])
        waiting = deque([(root, -1, source, STATION, np.zeros(2))])
        while waiting:
            node, parent, upstream, feeder, distance = waiting.popleft()
            rows += [
                (grid.bus_index[row], feeder, source, upstream, *distance, vm_pu[row])
                for row in bus_rows[node]
            ]
            here = int(grid.bus_index[bus_rows[node][0]]) if bus_rows[node] else upstream
            for other, branch in neighbours[node].items():
                if other != parent:
                    starts = feeder == STATION and lengths[branch].any() and bus_rows[other]
                    name = f"{here}-{grid.bus_index[bus_rows[other][0]]}" if starts else feeder
                    waiting.append((other, node, here, name, distance + lengths[branch]))
    table = pd.DataFrame(rows, columns=FEEDER_COLUMNS)
    if table["feeder"].eq(STATION).all():
        return table.iloc[:0]
    # A case file has no lengths, and its lines all get 1 km.
    return table.assign(distance_km=np.nan) if (column(point.net.line, "length_km") == 1).all() else table


def _line_lengths(point: OperatingPoint, grid: Grid) -> Floats:
    """By branch of the grid: km, and ohms of series impedance. A case file's `impedance` may be a line."""
    table, lengths = grid.ratings.table, np.zeros((len(grid.branches.yft), 2))
    rows = table["element"].isin(["line", "impedance"]).to_numpy() & (grid.ratings.branch >= 0)
    lines, branches = table[rows], grid.ratings.branch[rows]
    km = column(point.net.line.reindex(lines["index"]), "length_km")
    lengths[branches, 0] = np.where(lines["element"] == "line", km, 0.0)
    base_ohm = column(point.net.bus.loc[lines["from_bus"]], "vn_kv") ** 2 / grid.sn_mva
    lengths[branches, 1] = base_ohm / np.abs(grid.branches.yft[branches])
    return lengths
