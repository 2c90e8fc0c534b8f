"""Whenever we say feasible, a plain runpp on the solved net breaks no stated limit and gives our cost."""

import numpy as np
import pandapower as pp
import pytest

import eedopf
from eedopf.pipeline.confirm import confirm
from eedopf.problem.constraints import broken
from tests.verify.nets import assert_holds, broken_limits, random_net, rerun

pytestmark = pytest.mark.filterwarnings("ignore")


def places(rows):
    return {(row["kind"], row["element"], row["index"]) for row in rows.to_dict("records")}


@pytest.mark.parametrize("seed", range(18))
def test_the_verdict_is_runpps(seed):
    net, controls = random_net(seed)
    before = pp.to_json(net)
    study = eedopf.Study(net, controls=controls)
    result = eedopf.solve(study, evaluations=400, remedies=False)
    assert pp.to_json(net) == before
    if result.feasible:
        assert_holds(net, result)
    else:
        assert broken_limits(net, rerun(result))

    # Far from the optimum, the search and the verdict find the same limits broken.
    problem = eedopf.Problem(study)
    x = problem.evaluate(np.random.default_rng(seed).uniform(problem.lower, problem.upper)).x
    if (state := problem.model.solve(x)).converged[0]:
        assert places(broken(problem.limits.report(state))) == places(
            confirm(problem, x[0]).verdict.violations
        )


def test_controllable_loads_and_storage_keep_their_signs_without_ac_losses():
    net, _ = random_net(8)
    result = eedopf.solve(eedopf.Study(net, losses={"model": "none"}))
    units = result.study.units.to_frame()
    signed_mw = result.units["p_mw"] * np.where(units["element"].isin(["load", "storage"]), -1, 1)
    costs = net.poly_cost.set_index(["et", "element"]).loc[
        list(zip(units["element"], units["element_index"], strict=True))
    ]
    terms = costs[["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]].to_numpy()
    assert result.units["p_mw"].min() < -1
    assert result.objective == pytest.approx((terms * signed_mw.to_numpy()[:, None] ** np.arange(3)).sum())
