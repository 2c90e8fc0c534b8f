"""What every algorithm must do."""

import numpy as np
import pandas as pd
import pytest

from eedopf import InputError, Problem, Study
from eedopf.optimizers.loop import search
from eedopf.optimizers.registry import optimizer_names
from tests.optimizers.problems import BEST_MW, C1, C2, DEMAND_MW, MIN_COST, Recorded, four_units

pytestmark = [
    pytest.mark.parametrize("name", list(optimizer_names())),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
SMALL = {"population": 20}


def test_finds_the_closed_form_optimum_and_accounts_for_every_evaluation(name):
    problem = Recorded(four_units())
    found = search(problem, name, evaluations=1203, seed=1, parameters=SMALL)
    seen = problem.seen()
    assert found.evaluations == len(seen) == 1203
    assert len(problem.batches) < 1203 / 8
    assert (found.violation, found.objective) == min(map(tuple, seen))
    assert found.objective == pytest.approx(MIN_COST, rel=2e-4)
    assert found.objective == pytest.approx(C1 @ found.x + C2 @ found.x**2, rel=1e-12)
    assert found.x.sum() == pytest.approx(DEMAND_MW, abs=1e-6)
    assert (found.stop_reason, found.diverged, found.parameters["population"]) == ("budget", 0, 20)
    assert None not in found.parameters.values()
    history = found.history
    assert np.array_equal(seen[history.evaluations - 1, 1], history.objective)
    assert (np.diff(history.objective) < 0).all() and history.objective[-1] == found.objective


@pytest.mark.parametrize("balance", ["repair", "penalty"])
@pytest.mark.parametrize("evaluations", [1, 2, 20, 21, 47])
def test_uses_a_small_budget_exactly(name, evaluations, balance):
    problem = Recorded(four_units())
    found = search(problem, name, evaluations=evaluations, seed=0, parameters=SMALL, balance=balance)
    assert found.evaluations == len(problem.seen()) == evaluations
    assert found.x.sum() == pytest.approx(DEMAND_MW, abs=1e-6)


def test_depends_on_its_seed_alone_and_leaves_no_trace(name, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem = Problem(four_units())
    before = np.random.get_state()  # noqa: NPY002
    first, again, other = (
        search(problem, name, evaluations=130, seed=s, parameters=SMALL) for s in (3, 3, 4)
    )
    after = np.random.get_state()  # noqa: NPY002
    assert np.array_equal(first.x, again.x) and not np.array_equal(first.x, other.x)
    assert np.array_equal(before[1], after[1]) and before[2:] == after[2:]
    assert tuple(capfd.readouterr()) == ("", "") and not list(tmp_path.iterdir())


def test_ranks_feasibility_above_the_objective(name):
    # The cap holds the first unit to 100 MW, well below its share of the cheapest dispatch.
    study = four_units({"limits.emission_caps": {"nox": 100.0}}, nox_c1=[1.0, 0.0, 0.0, 0.0])
    found = search(Problem(study), name, evaluations=1200, seed=0, parameters=SMALL)
    assert BEST_MW[0] > 150 and found.violation == 0
    assert 90 < found.x[0] <= 100 + 1e-6


def test_goes_round_diverged_rows(name):
    def cost(batch):
        return np.where(batch.p_mw[:, 0] > 120, np.nan, batch.fuel_cost)

    problem = Recorded(four_units({"objective.minimize": cost}))
    found = search(problem, name, evaluations=400, seed=0, parameters=SMALL)
    assert found.diverged == np.isinf(problem.seen()[:, 0]).sum() > 0
    assert found.x[0] <= 120 and found.violation == 0


def test_survives_when_every_row_diverges(name):
    problem = Problem(four_units({"objective.minimize": lambda batch: np.full(len(batch), np.nan)}))
    found = search(problem, name, evaluations=150, seed=0, parameters=SMALL)
    assert (found.diverged, found.objective, found.violation) == (150, np.inf, np.inf)
    assert np.isfinite(found.x).all()


@pytest.mark.parametrize(("low", "high"), [([0.0], [80.0]), ([20.0, 0.0], [20.0, 80.0])])
def test_runs_on_when_only_one_point_is_possible(name, low, high):
    units = pd.DataFrame({"p_min_mw": low, "p_max_mw": high, "cost_c1": 2.0})
    problem = Problem(Study(units=units, demand_mw=50))
    found = search(problem, name, evaluations=100, seed=0, parameters={"population": 4})
    assert (found.evaluations, found.objective) == (100, pytest.approx(100.0))


def test_evaluates_the_start_first(name):
    found = search(Problem(four_units()), name, evaluations=70, seed=0, parameters=SMALL, start=BEST_MW)
    assert found.history.evaluations[0] == 1 and found.x == pytest.approx(BEST_MW)


def test_ctrl_c_keeps_the_best_so_far(name):
    problem = Recorded(four_units(), interrupt_at=3)
    found = search(problem, name, evaluations=1000, seed=0, parameters=SMALL)
    assert (found.stop_reason, found.evaluations) == ("interrupted", len(problem.seen()))
    assert found.objective == problem.seen()[:, 1].min()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"populaton": 20}, "Did you mean 'population'"),
        ({"population": 1}, "population is 1, and should be greater"),
        ({"population": 20.5}, "should be a valid integer"),
        ({"population": 10**9}, "above the limit"),
    ],
)
def test_refuses_a_bad_population(name, parameters, message):
    with pytest.raises(InputError, match=message):
        search(Problem(four_units()), name, evaluations=10, seed=0, parameters=parameters)
