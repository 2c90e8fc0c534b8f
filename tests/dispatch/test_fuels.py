"""Multi-fuel units against a search of a grid that holds every break."""

import numpy as np
import pandas as pd
import pytest

import eedopf
from eedopf.errors import DisagreementError
from eedopf.io.study_files import write_study
from eedopf.model.fuels import Fuels
from eedopf.solvers.bounds.bound import lower_bound

HEADER = "name,fuel,p_min_mw,p_max_mw,cost_c0,cost_c1\n"


def random_tables(seed):
    """Limits, zones and breaks are all multiples of 20 MW, so that they often meet."""
    rng, fuels, units = np.random.default_rng(seed), [], []
    for name in "ABC":
        edges = [0, *np.sort(rng.choice([20, 40, 60, 80], rng.integers(1, 4), replace=False)), 100]
        for order in range(len(edges) - 1):
            cost = rng.uniform([0, 8, -0.01], [300, 12, 0.04])
            fuels.append([name, f"f{order}", *edges[order : order + 2], *cost, 20.0 * (seed % 3 == 0), 0.2])
        units.append([name, rng.choice([0, 20]), rng.choice([80, 100]), rng.choice(["", "40-60"])])
    columns = ["name", "fuel", "p_min_mw", "p_max_mw", "cost_c0", "cost_c1", "cost_c2", "valve_e", "valve_f"]
    return (
        pd.DataFrame(units, columns=["name", "p_min_mw", "p_max_mw", "zones"]),
        pd.DataFrame(fuels, columns=columns),
        float(rng.integers(70, 230)),
    )


def cheapest(fuels, name, p_mw):
    own = fuels[fuels["name"] == name]
    costs = [
        np.where(
            (row.p_min_mw - 1e-6 <= p_mw) & (p_mw <= row.p_max_mw + 1e-6),
            np.polyval([row.cost_c2, row.cost_c1, row.cost_c0], p_mw)
            + abs(row.valve_e * np.sin(row.valve_f * (row.p_min_mw - p_mw))),
            np.inf,
        )
        for row in own.itertuples()
    ]
    return np.min(costs, axis=0), own["fuel"].to_numpy()[np.argmin(costs, axis=0)]


def on_grid(units, fuels, demand_mw):
    first, second = np.arange(401)[:, None] / 4, np.arange(401) / 4
    total = 0.0
    for unit, p_mw in zip(units.itertuples(), (first, second, demand_mw - first - second), strict=True):
        barred = (p_mw < unit.p_min_mw) | (p_mw > unit.p_max_mw) | (bool(unit.zones) & (abs(p_mw - 50) < 10))
        total = total + np.where(barred, np.inf, cheapest(fuels, unit.name, p_mw)[0])
    return total.min()


@pytest.mark.parametrize("seed", [*range(16), 71])  # 71 narrows a box to a point
def test_the_search_and_the_bound_enclose_the_optimum(seed):
    units, fuels, demand_mw = random_tables(seed)
    study, best = eedopf.Study(units=units, fuels=fuels, demand_mw=demand_mw), on_grid(*random_tables(seed))
    result, problem = eedopf.solve(study), eedopf.Problem(study)
    costs, names = zip(*(cheapest(fuels, u.name, u.p_mw) for u in result.units.itertuples()), strict=True)
    assert result.feasible and list(result.units["fuel"]) == list(names)
    assert result.objective == pytest.approx(sum(costs), abs=1e-4)
    assert result.lower_bound <= result.objective <= best + 1e-3
    # From a poor point, so that the bound cannot lean on the answer.
    proof = lower_bound(problem, problem.variables.start, prove=True)
    assert result.objective - 0.01 <= proof.value <= min(best, result.objective) + 1e-4


@pytest.mark.parametrize("method", ["ipopt", "mipso", "hsabc", "de"])
def test_a_method_keeps_an_emission_cap(method):
    study = eedopf.load_study("example-fuels", {"limits.emission_caps": {"nox": 245}})
    result = eedopf.solve(study, method, evaluations=1000)
    assert result.feasible and result.emissions["nox"] <= 245.001
    assert result.lower_bound <= result.objective < 1.02 * result.lower_bound


def test_the_cheaper_fuel_holds_at_a_break_on_either_side():
    audit = eedopf.check("example-fuels", [200, 120, 200], best=False)
    assert list(audit.units["fuel"]) == ["gas", "coal", ""]
    assert list(audit.units["fuel_cost"]) == pytest.approx([4080, 2433.6, 4720])


def test_the_verdict_catches_a_wrong_fuel_curve(monkeypatch):
    value = Fuels.value
    monkeypatch.setattr(Fuels, "value", lambda self, x: 0.99 * value(self, x))
    with pytest.raises(DisagreementError):
        eedopf.solve(eedopf.load_study("example-fuels"), "pso", evaluations=200, polish=False)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("North,a,50,140,1,1\nNorth,b,150,250,1,1", "row 3: the range of North from 150 MW leaves a gap"),
        ("North,b,130,250,1,1\nNorth,a,50,140,1,1", "row 2: the range of North from 130 MW overlaps"),
        ("North,a,50,50,1,1\nNorth,b,50,250,1,1", "row 2: its range is empty"),
        ("North,a,50,240,1,1", "row 2: the fuels of North do not reach its limit of 250 MW"),
        ("Nort,a,50,250,1,1", "row 2: the unit table has no unit 'Nort'. Did you mean 'North'?"),
        ("North,a,50,250,1,", "row 2, column 'cost_c1': it is empty"),
    ],
)
def test_a_bad_range_is_named_by_row(cli, tmp_path, rows, message):
    (tmp_path / "mine.csv").write_text(HEADER + rows)
    done = cli("run", "example-fuels", "--set", "fuels=mine.csv")
    assert done.status == 2 and f"mine.csv: {message}" in " ".join(done.err.split())


def test_a_unit_with_neither_cost_nor_fuel_is_refused():
    units, fuels, demand_mw = random_tables(0)
    with pytest.raises(eedopf.InputError, match="row 3, column 'cost_c0': it is empty"):
        eedopf.Study(units=units, fuels=fuels[fuels["name"] != "C"], demand_mw=demand_mw)


def test_a_cost_that_fuels_replace_gets_a_warning(recwarn, tmp_path):
    units, fuels, demand_mw = random_tables(0)
    study = eedopf.Study(units=units.assign(cost_c1=[None, 9, 0]), fuels=fuels, demand_mw=demand_mw)
    eedopf.load_study(write_study(study, tmp_path))
    assert [str(entry.message) for entry in recwarn] == [
        "fuels: these fuels replace the cost of unit B in the unit table."
    ]
