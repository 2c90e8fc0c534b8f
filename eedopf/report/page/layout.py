"""Where to draw each bus: at the network's own coordinates, or else by a deterministic graph layout."""

import json
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from eedopf.model.arrays import Floats, Ints, Net

# Each table's kind of switch, and its two ends.
_TWO_PORTS = {
    "line": ("l", "from_bus", "to_bus"),
    "trafo": ("t", "hv_bus", "lv_bus"),
    "impedance": ("", "from_bus", "to_bus"),
    "dcline": ("", "from_bus", "to_bus"),
}
_MIN_PLACED_SHARE = 0.8
_MAX_FOR_KAMADA_KAWAI = 150  # its cost grows with the square of the buses
_PIVOTS = 50
_MAX_PAIR_UPDATES = 2e7


@dataclass(frozen=True, eq=False)
class Layout:
    """Points are the rows of net.bus, then the star point of each trafo3w."""

    points: Floats
    links: pd.DataFrame  # element, index, side, start, end (rows of `points`), closed


def layout_network(net: Net) -> Layout:
    """Open and idle branches count too, so that switching never moves a bus."""
    links = _links(net)
    count = len(net.bus) + len(net.trafo3w)
    start, end = links["start"].to_numpy(np.int64), links["end"].to_numpy(np.int64)
    places = np.r_[start, end], np.r_[end, start]
    adjacency = sparse.csr_array((np.ones(2 * len(links)), places), shape=(count, count)).sign()
    given = np.array([_coordinates(geo) for geo in net.bus.get("geo", [None] * len(net.bus))]).reshape(-1, 2)
    known = given[np.isfinite(given).all(axis=1)]
    # Buses of one substation may share a place, but a file's placeholder zeros are no map.
    if len(known) >= _MIN_PLACED_SHARE * len(given) and len(np.unique(known, axis=0)) > max(
        len(known) / 4, 1
    ):
        points = np.vstack([given, np.full((len(net.trafo3w), 2), np.nan)])
        return Layout(_filled(points, adjacency), links)
    return Layout(_computed(adjacency), links)


def _links(net: Net) -> pd.DataFrame:
    point_of = {bus: row for row, bus in enumerate(net.bus.index)}
    switch = net.switch
    closed = switch["closed"].to_numpy(bool)
    opened = set(zip(*(switch[name][~closed] for name in ("et", "element", "bus")), strict=True))
    rows = []
    for element, (kind, first, second) in _TWO_PORTS.items():
        table = net[element]
        for index, one, other, live in table[[first, second, "in_service"]].itertuples():
            conducts = live and not {(kind, index, one), (kind, index, other)} & opened
            rows.append((element, index, "", point_of[one], point_of[other], bool(conducts)))
    for side in ("hv", "mv", "lv"):
        windings = net.trafo3w[[f"{side}_bus", "in_service"]].itertuples()
        for star, (index, bus, live) in enumerate(windings, len(net.bus)):
            conducts = live and ("t3", index, bus) not in opened
            rows.append(("trafo3w", index, side, point_of[bus], star, bool(conducts)))
    for index, one, other, conducts in switch[["bus", "element", "closed"]][switch["et"] == "b"].itertuples():
        rows.append(("switch", index, "", point_of[one], point_of[other], bool(conducts)))
    return pd.DataFrame(rows, columns=["element", "index", "side", "start", "end", "closed"])


def _coordinates(geo: Any) -> tuple[float, float]:
    """From a GeoJSON point. Anything else is no position, since a picture is not worth an error."""
    try:
        x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
        return float(x), float(y)
    except (ValueError, TypeError, KeyError, RecursionError):
        return np.nan, np.nan


def _filled(points: Floats, adjacency: Any) -> Floats:
    """A point without coordinates goes among its neighbours, or else in a row below the rest."""
    known = np.asarray(np.isfinite(points).all(axis=1))
    step = np.ptp(points[known], axis=0).max() / np.sqrt(len(points)) / 2
    while (reached := ~known & ((neighbours := adjacency @ known.astype(float)) > 0)).any():
        sums = adjacency @ np.where(known[:, None], points, 0.0)
        turn = 2.4 * np.flatnonzero(reached)  # the golden angle spreads siblings out
        aside = step * np.column_stack([np.cos(turn), np.sin(turn)]) * (neighbours[reached, None] == 1)
        points[reached] = sums[reached] / neighbours[reached, None] + aside
        known |= reached
    low, high = points[known].min(axis=0), points[known].max(axis=0)
    points[~known, 0] = np.linspace(low[0], max(high[0], low[0] + step), (~known).sum())
    points[~known, 1] = low[1] - 2 * step
    return points


def _computed(adjacency: Any) -> Floats:
    """Islands are laid out apart, with branches of length near 1, and shelved from the largest down."""
    _, island = csgraph.connected_components(adjacency, directed=False)
    islands = sorted(pd.Series(island).groupby(island).indices.values(), key=len, reverse=True)
    shapes = [_island(adjacency[rows][:, rows]) for rows in islands]
    sizes = np.array([np.ptp(shape, axis=0) + 1 for shape in shapes])
    shelf_width = max(sizes[:, 0].max(), np.sqrt(1.5 * sizes.prod(axis=1).sum()))
    points, x, top, bottom = np.empty((len(island), 2)), 0.0, 0.0, 0.0
    for rows, shape, (width, height) in zip(islands, shapes, sizes, strict=True):
        if x + width > shelf_width:
            x, top = 0.0, bottom
        points[rows] = shape - shape.min(axis=0) + (x, top - height)
        x, bottom = x + width, min(bottom, top - height)
    return points


def _island(adjacency: Any) -> Floats:
    count = adjacency.shape[0]
    if count <= 2:
        return np.column_stack([np.arange(count), np.zeros(count)])
    pivots, hops = _pivot_hops(adjacency)
    points = _scaled_from_pivots(hops) + np.random.default_rng(0).normal(0, 0.05, (count, 2))
    if count <= _MAX_FOR_KAMADA_KAWAI:
        placed = nx.kamada_kawai_layout(nx.from_scipy_sparse_array(adjacency), pos=dict(enumerate(points)))
        points = np.array([placed[node] for node in range(count)])
    else:
        points = _sparse_stress(points, adjacency, pivots, hops)
    points = points - points.mean(axis=0)
    start, end = adjacency.nonzero()
    return points @ _principal_axes(points) / np.median(np.hypot(*(points[start] - points[end]).T))


def _pivot_hops(adjacency: Any) -> tuple[Ints, Floats]:
    """Nodes far from one another, and every node's distance from each, shaped (nodes, pivots)."""
    pivots, hops, nearest = [], [], np.full(adjacency.shape[0], np.inf)
    for _ in range(min(_PIVOTS, adjacency.shape[0])):
        pivots.append(int(nearest.argmax()))
        hops.append(csgraph.dijkstra(adjacency, indices=pivots[-1]))
        nearest = np.minimum(nearest, hops[-1])
    return np.array(pivots), np.array(hops).T


def _scaled_from_pivots(hops: Floats) -> Floats:
    """Pivot MDS (Brandes and Pich, 2006): a start that has the graph's overall shape."""
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    points = centred @ _principal_axes(centred)
    return points * hops.max() / np.ptp(points[:, 0])


def _principal_axes(centred: Floats) -> Floats:
    """The first two, with signs that do not depend on the linear algebra library."""
    axes = np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
    return axes * np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]])


def _sparse_stress(points: Floats, adjacency: Any, pivots: Ints, hops: Floats) -> Floats:
    """Kamada and Kawai's energy over near pairs and pivots (after Ortmann, Klimenta and Brandes, 2016)."""
    count = len(points)
    reach = within = (adjacency + sparse.eye_array(count)).sign()
    depth, total = 1, reach
    while depth < 4 and within.nnz < 25 * count:
        within = (within @ reach).sign()
        depth, total = depth + 1, total + within
    near = total.tocoo()
    node = np.r_[near.row, np.repeat(np.arange(count), len(pivots))]
    other = np.r_[near.col, np.tile(pivots, count)]
    distance = np.r_[depth + 1 - near.data, hops.ravel()]
    # A pivot pulls for the nodes around it.
    mass = np.r_[np.ones(near.nnz), np.tile(np.bincount(hops.argmin(axis=1)), count) / 2]
    node, other, distance, mass = (values[node != other] for values in (node, other, distance, mass))
    weight = mass / distance**2
    weight /= np.bincount(node, weight)[node]
    average = sparse.csr_array((weight, (node, np.arange(len(node)))))
    z = points[:, 0] + 1j * points[:, 1]
    for _ in range(int(np.clip(_MAX_PAIR_UPDATES / len(node), 10, 120))):
        anchor = z[other]
        apart = z[node] - anchor
        z = average @ (anchor + apart * (distance / (np.abs(apart) + 1e-9)))
    return np.column_stack([z.real, z.imag])
