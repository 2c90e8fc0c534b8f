import json

import networkx as nx
import numpy as np
import pandapower
import pytest
from scipy.spatial.distance import pdist, squareform

import eedopf
from eedopf.report.page.layout import layout_network


def net_of(graph):
    net = pandapower.create_empty_network()
    graph = nx.convert_node_labels_to_integers(graph)
    pandapower.create_buses(net, len(graph), 110, index=[1000 - 3 * node for node in graph])
    if graph.edges:
        ends = 1000 - 3 * np.array(graph.edges).T
        pandapower.create_lines_from_parameters(net, *ends, 1, 0.1, 0.3, 0, 1)
    return net


def test_coordinates_are_kept_and_a_missing_one_goes_among_its_neighbours():
    net = eedopf.load_network("ieee14")
    given = np.array([json.loads(geo)["coordinates"] for geo in net.bus.geo])
    net.bus.loc[12, "geo"] = "not JSON"
    layout = layout_network(net)
    others = net.bus.index != 12
    np.testing.assert_array_equal(layout.points[others], given[others])
    np.testing.assert_allclose(layout.points[~others][0], given[net.bus.index.isin([6, 13])].mean(axis=0))


def test_placeholder_coordinates_are_not_a_map():
    net = eedopf.load_network("ieee14")
    net.bus["geo"] = '{"coordinates": [0, 0], "type": "Point"}'
    assert pdist(layout_network(net).points).min() > 0.2


@pytest.mark.parametrize("shape", [(4, 7), (14, 20)])
def test_a_computed_layout_follows_the_graph_and_repeats(shape):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(*shape))
    net = net_of(graph)
    points = layout_network(net).points
    hops = squareform(nx.floyd_warshall_numpy(graph))
    assert np.corrcoef(pdist(points), hops)[0, 1] > 0.95
    assert pdist(points).min() > 0.5
    np.testing.assert_array_equal(points, layout_network(net).points)


def test_islands_and_lone_buses_do_not_overlap():
    parts = [nx.cycle_graph(8), nx.path_graph(2), nx.star_graph(4), nx.empty_graph(3), nx.path_graph(3)]
    assert pdist(layout_network(net_of(nx.disjoint_union_all(parts))).points).min() > 0.5


def test_switches_and_windings_are_links(substation_net):
    net = substation_net
    layout = layout_network(net)
    links = layout.links.set_index("element")
    assert set(links.loc["trafo3w", "end"]) == {len(net.bus)} == {len(layout.points) - 1}
    couplers = net.switch[net.switch.et == "b"]
    assert links.loc["switch", "closed"].tolist() == couplers.closed.tolist()
    open_lines = net.switch.element[(net.switch.et == "l") & ~net.switch.closed]
    assert set(links.loc["line"].query("not closed")["index"]) == set(open_lines) != set()
