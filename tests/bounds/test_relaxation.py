"""The bound with full AC is never above a point that pandapower finds feasible."""

import itertools

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import eedopf
from eedopf.model.curves import Curves
from eedopf.model.terms import ConcaveKink, ConvexKink, Exponential, ValvePoints
from eedopf.pipeline.confirm import confirm
from eedopf.solvers.bounds.ac import clarabel_solver
from eedopf.solvers.bounds.ac.affine import stack
from eedopf.solvers.bounds.ac.branching import branch_quantities
from eedopf.solvers.bounds.ac.certificate import Certificate
from eedopf.solvers.bounds.ac.cliques import choose_cliques, find_cliques, work
from eedopf.solvers.bounds.ac.cones import ConicProgram, Quadratic
from eedopf.solvers.bounds.ac.curves import underestimate
from eedopf.solvers.bounds.ac.neighbourhood import Neighbourhoods
from eedopf.solvers.bounds.ac.relaxation import Relaxation
from eedopf.solvers.bounds.ac.tree import Tree
from eedopf.solvers.nlp.interior import solve_globally
from tests.bounds.studies import must_absorb_reactive_power
from tests.nlp.nets import four_buses, price, rugged_units, stepped_study
from tests.verify.nets import give_capability_curve, random_net

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")


def best_of_many_starts(problem, starts=6):
    """The objective by runpp, and the point."""
    run = solve_globally(problem, None, budget=starts, seed=0)
    confirmed = confirm(problem.restarted(run.flow_start), run.x)
    assert confirmed.feasible
    return confirmed.objective, run.x


def root_bound(problem, max_work=np.inf, **options):
    relaxation = Relaxation(problem, max_work, **options)
    return relaxation.solve(relaxation.whole).bound


def is_below(bound, objective):
    return bound <= objective + 1e-7 * abs(objective)


@pytest.mark.parametrize("seed", [1, 2, 4, 7, 14, 18, 28, 30, 44])
def test_random_networks_against_many_starts(seed, monkeypatch):
    net, controls = random_net(seed)
    minimized = ["cost", "cost", "loss", "voltage_deviation"][seed % 4]
    problem = eedopf.Problem(eedopf.Study(net, controls=controls, objective=minimized))
    best, _ = best_of_many_starts(problem, 4)
    bound = root_bound(problem)
    assert is_below(bound, best)
    assert minimized == "voltage_deviation" or bound > best * (1 - 1e-3)
    assert is_below(root_bound(problem, 0), best)
    assert is_below(root_bound(problem, lenient=True), best)
    for iterations in (1, 4, 8):
        monkeypatch.setattr(clarabel_solver, "MAX_ITERATIONS", iterations)
        assert -np.inf < root_bound(problem) <= best


def _phase_shifter(kind, **step):
    net = four_buses()
    tap = {"tap_side": "lv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -3, "tap_max": 3} | step
    pp.create_transformer_from_parameters(
        net, 0, 2, 100, 110, 110, 0.3, 14, 0, 0, tap_changer_type=kind, **tap
    )
    return eedopf.Study(net, controls={"taps": True})


def _voltage_dependent_load():
    net = four_buses()
    net.load.loc[1, ["const_z_p_percent", "const_i_p_percent", "const_i_q_percent"]] = 30.0, 50.0, 60.0
    return eedopf.Study(net)


def _two_slacks():
    net = four_buses()
    price(net, "ext_grid", pp.create_ext_grid(net, 2, 1.0, va_degree=-2.0), 40, 0.1)
    return eedopf.Study(net)


def _angle_limit():
    net = four_buses()
    net.line["min_angle_degree"], net.line["max_angle_degree"] = -1.0, [1.0, 5.0, 5.0]
    return eedopf.Study(net)


def _capability():
    net = four_buses()
    give_capability_curve(net, "gen", 0, [0, 40, 120], [-30, -25, -4], [40, 12, -2])
    return eedopf.Study(net)


def _coupler():
    net = four_buses()
    bus = pp.create_bus(net, 110, min_vm_pu=0.95, max_vm_pu=1.05)
    net.gen["bus"] = bus
    pp.create_switch(net, 1, bus, "b", z_ohm=2.0, in_ka=0.2)
    return eedopf.Study(net)


def _emission_cap():
    units = rugged_units().drop(columns=["valve_e", "valve_f", "zones"])
    units = units.assign(emission_c2=[0.02, 0.002], emission_exp_coef=0.5, emission_exp_rate=0.03)
    return eedopf.Study(four_buses(), units, limits={"caps": {"emission": 50.0}})


def _fuels():
    ranges = {"name": "B", "p_min_mw": [10, 45], "p_max_mw": [45, 120], "cost_c0": [0, 160]}
    units = rugged_units().drop(columns=["valve_e", "valve_f", "zones"])
    return eedopf.Study(
        four_buses(), units, fuels=pd.DataFrame(ranges | {"cost_c1": [22, 21], "cost_c2": 0.06})
    )


STUDIES = {
    "steps, zones and valve points": lambda: stepped_study(rugged_units()),
    "shifter in degrees": lambda: _phase_shifter("Ideal", tap_step_degree=2.0),
    "shifter in percent": lambda: _phase_shifter("Ideal", tap_step_percent=3.0),
    "tap at an angle": lambda: _phase_shifter("Ratio", tap_step_percent=2.0, tap_step_degree=60.0),
    "voltage-dependent load": _voltage_dependent_load,
    "two slacks": _two_slacks,
    "angle limit": _angle_limit,
    "capability curve": _capability,
    "rated coupler": _coupler,
    "emission cap": _emission_cap,
    "fuels": _fuels,
    "Q to absorb": lambda: must_absorb_reactive_power(23.0),
    "voltage deviation": lambda: eedopf.Study(four_buses(1.0), objective="voltage_deviation"),
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_tree_closes_on_the_best_point_from_below(name):
    """Its cutoff is above the best point, so a range or a cut that lost that point would show."""
    problem = eedopf.Problem(STUDIES[name]())
    best, _ = best_of_many_starts(problem, 2)
    relaxation = Relaxation(problem, np.inf)
    tree = Tree(relaxation, relaxation.solve(relaxation.whole), best + 0.01 * abs(best))
    tree.grow(60)
    assert is_below(tree.bound, best)
    assert tree.bound > best * (0.9 if name == "voltage deviation" else 1 - 3e-4)
    assert (relaxation.left_out, relaxation.assumptions) == ([], [])


@pytest.mark.parametrize("seed", range(6))
def test_any_box_around_a_feasible_point_keeps_it(seed):
    rng, problem = np.random.default_rng(seed), eedopf.Problem(_angle_limit())
    batch = problem.evaluate(rng.uniform(problem.lower, problem.upper, (400, len(problem.lower))))
    x = batch.x[batch.feasible][0]
    verdict, relaxation = confirm(problem, x).verdict, Relaxation(problem, np.inf)
    ends = verdict.branches[["p_from_mw", "p_to_mw", "q_from_mvar", "q_to_mvar"]].to_numpy().T.ravel()
    squares = verdict.buses["vm_pu"].to_numpy() ** 2
    values = np.concatenate([x, verdict.units["p_mw"][:1], squares, ends / relaxation.ac.base_mva])
    widths = 1e-6 + 10.0 ** -(1 + seed) * rng.random((2, len(values))) * np.maximum(np.abs(values), 1)
    bound, cost = relaxation.solve(values + widths * [[-1], [1]]).bound, verdict.totals.value("cost")
    assert cost * (1 - 3 * 10.0 ** -(1 + seed) - 1e-5) < bound <= cost


def test_ranges_tightened_on_a_neighbourhood_keep_the_optimum():
    problem = eedopf.Problem(eedopf.load_study("ieee30-opf"))
    best, x = best_of_many_starts(problem, 1)
    relaxation, branches = Relaxation(problem, np.inf), confirm(problem, x).verdict.branches
    neighbourhoods = Neighbourhoods(relaxation, relaxation.solve(relaxation.whole), best * (1 + 1e-7))
    shares = []
    for row in range(0, len(branches), 4):
        branch = problem.network.grid.ratings.branch[row]
        nearby = neighbourhoods.around(branch, 8)
        for index, name in zip(
            branch_quantities(relaxation, branch), ("p_from_mw", "q_from_mvar"), strict=False
        ):
            flow_mva = relaxation.ranged[[index]] * relaxation.ac.base_mva
            low, high = (sign * nearby.minimize(flow_mva * sign, 1e-6).bound for sign in (1, -1))
            assert low <= branches[name].iloc[row] <= high
            shares.append((high - low) / (2 * relaxation.ac.max_power_pu[branch] * relaxation.ac.base_mva))
    assert np.median(shares) < 0.5  # of the range that the rating allows


def test_the_certificate_holds_at_any_multipliers():
    """The least of tr(C W) over semidefinite W of trace 1 is the least eigenvalue of C."""
    rng, order, program = np.random.default_rng(0), 4, ConicProgram()
    real, imag = program.variables(order**2, -1, 1), program.variables(order**2, -1, 1)
    mirror = np.arange(order**2).reshape(order, order).T.ravel()
    entries = (real + real[mirror]) * 0.5 + (imag - imag[mirror]) * 0.5j
    program.hermitian(entries, order)
    program.zero(entries[:: order + 1].real.total() - 1)
    costs = rng.normal(size=(order, order)) + 1j * rng.normal(size=(order, order))
    costs += costs.conj().T
    objective, least = (entries * costs.conj().ravel()).real.total(), np.linalg.eigvalsh(costs)[0]
    solution = clarabel_solver.minimize(program, Quadratic.of(objective))
    assert least - 1e-6 < solution.bound <= least
    certificate, gains = (
        Certificate(program, program.matrix()),
        objective.matrix(len(program.low)).toarray()[0],
    )
    for size in np.geomspace(1e-9, 10, 200):
        y = solution.y + size * rng.normal(size=len(solution.y))
        assert certificate.bound(gains, y) <= least
        assert certificate.bound(0 * gains, y) <= 0
    program.nonnegative(entries[[1]].real - 0.51)
    assert clarabel_solver.minimize(program, Quadratic.of(objective)).bound == np.inf


@pytest.mark.parametrize("seed", range(20))
def test_an_underestimate_is_below_its_curve(seed):
    rng = np.random.default_rng(seed)

    def some(low, high):
        return rng.uniform(low, high, 1) * (rng.random() < 0.5)

    curves = Curves.of(
        [[5.0, 2.0, *some(-0.01, 0.03), *some(-1e-4, 1e-4)]],
        ValvePoints(some(1, 30), rng.uniform(0.02, 0.3, 1), np.array([10.0])),
        Exponential(some(-1, 1), rng.uniform(-0.03, 0.04, 1)),
        ConvexKink(some(0, 3), rng.uniform(10, 100, 1)),
        ConcaveKink(some(-3, 0), rng.uniform(10, 100, 1)),
    )
    segments = [(10.0, 40.0), (55.0, 100.0)] if seed % 2 else [(10.0, 100.0)]
    program = ConicProgram()
    x = program.variables(1, 10, 100)
    estimate = underestimate(program, curves, x, [segments], rng.uniform(10, 100, 1))
    program.nonnegative(stack([x - 10, 100 - x]))
    grid = np.concatenate([np.linspace(*segment, 20_001) for segment in segments])
    for slope in rng.uniform(-2, 8, 3):
        bound = clarabel_solver.minimize(program, estimate.total + Quadratic.of(x * -slope)).bound
        least = (curves(grid[:, None])[:, 0] - slope * grid).min()
        assert least - 0.5 < bound <= least


@pytest.mark.parametrize("seed", range(5))
def test_cliques(seed):
    graph = nx.connected_watts_strogatz_graph(60, 4, 0.4, seed=seed)
    edges = np.array(graph.edges)
    whole, is_whole = choose_cliques(60, edges, np.inf)
    extension = nx.Graph(pair for nodes in whole for pair in itertools.combinations(nodes, 2))
    assert is_whole and nx.is_chordal(extension)
    assert set(map(frozenset, whole)) == set(map(frozenset, nx.find_cliques(extension)))
    smaller, is_whole = choose_cliques(60, edges, work(whole) / 3)
    assert not is_whole and work(smaller) <= work(whole) / 3
    for cliques in (whole, smaller, find_cliques(60, edges, 2)):
        assert all(any({*edge} <= {*nodes} for nodes in cliques) for edge in graph.edges)
