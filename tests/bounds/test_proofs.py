"""What a run says with full AC: its gap, its restarts, proofs of infeasibility, and claims."""

import os
import signal

import numpy as np
import pandapower as pp
import pytest

import eedopf
from eedopf.io.study_files import parse_overrides
from eedopf.report import wording
from eedopf.solvers.bounds.ac import bound, clarabel_solver
from tests.bounds.studies import must_absorb_reactive_power
from tests.nlp.nets import four_buses, price, rugged_units, stepped_study

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.EedopfWarning")


def solve(study, *method, **options):
    return eedopf.solve(study, *method, **{"evaluations": 200, "remedies": False} | options)


def test_the_summary_states_the_gap(cli):
    done = cli("run", "ieee30-opf", "--optimizer", "ipopt", "--no-report", "--out", "out")
    assert "the answer is within 0.0014% of the global optimum" in " ".join(done.out.split())
    saved = eedopf.load_result("out")
    assert 800.39 < saved.lower_bound < saved.objective and not saved.proven_infeasible


def test_a_proof_narrows_the_gap_within_its_effort():
    study = stepped_study(rugged_units())
    quick, proven = solve(study), solve(study, prove=True)
    short = solve(study.replace({"optimizer.prove_nodes": 4}), prove=True)
    assert quick.lower_bound <= short.lower_bound < proven.lower_bound
    assert proven.gap <= 1e-4 < quick.gap
    assert "prove_nodes" in short.bound_note and "prove_nodes" not in proven.bound_note


@pytest.mark.parametrize("at_solve", [1, 5])
def test_ctrl_c_within_the_solver_keeps_a_valid_bound(at_solve, monkeypatch):
    run, answers = clarabel_solver._run, []

    class Interrupted:
        def __init__(self, solver):
            self.solve, self._solver = solver.solve, solver

        def set_termination_callback(self, callback):
            def interrupt(info):
                if info.iterations == 6:
                    os.kill(os.getpid(), signal.SIGINT)
                return callback(info)

            self._solver.set_termination_callback(interrupt)

    def run_once(solver):
        answers.append(run(Interrupted(solver) if len(answers) + 1 == at_solve else solver))
        return answers[-1]

    monkeypatch.setattr(clarabel_solver, "_run", run_once)
    result = solve(stepped_study(rugged_units()), prove=True)
    assert len(answers) == at_solve and answers[-1][0].iterations <= 7
    assert result.feasible and result.stop_reason == "interrupted" and "interrupted" in result.bound_note
    assert 0.5 * result.objective < result.lower_bound < result.objective


def test_a_better_optimum_is_found_from_the_relaxation(shared_benchmarks):
    study = eedopf.load_study(shared_benchmarks / "local_optima" / "WB5.m")
    local, result = solve(study, "ipopt"), solve(study)
    assert local.objective == pytest.approx(1082.332, abs=1e-3) and local.gap > 0.12
    assert result.feasible and result.objective == pytest.approx(946.584, abs=1e-3)


def test_proven_infeasible_just_beyond_the_limit_and_not_just_within():
    """The radial transformer carries the load, so runpp gives its least loading."""
    net = four_buses()
    net.trafo["max_loading_percent"] = 100.0
    study = eedopf.Study(net, objective="loss")
    least_percent = solve(study, "ipopt").branches["loading_percent"].iloc[-1]
    for share, feasible in ((1.001, True), (0.99, False)):
        net.trafo["max_loading_percent"] = share * least_percent
        result = solve(eedopf.Study(net), "ipopt")
        assert (result.feasible, result.proven_infeasible) == (feasible, not feasible)
    assert "proven infeasible" in wording.verdict(result) and result.lower_bound is None
    assert eedopf.check_claim(eedopf.Study(net), 1e6).claim == "impossible"


def test_only_a_proof_finds_that_the_wasted_reactive_power_is_not_real():
    quick, proven = (solve(must_absorb_reactive_power(35.0), "ipopt", prove=prove) for prove in (False, True))
    assert not quick.feasible and not quick.proven_infeasible
    assert proven.proven_infeasible and "certificate" in proven.bound_note


def test_a_poor_search_proves_nothing():
    result = solve(
        must_absorb_reactive_power(15.0), "pso", evaluations=4, polish=False, parameters={"population": 2}
    )
    assert not result.feasible and not result.proven_infeasible
    assert result.lower_bound <= solve(must_absorb_reactive_power(15.0)).objective


def test_a_search_range_is_named_and_proves_no_infeasibility():
    """With no voltage limit at its only source, the far bus needs more than the 1.1 pu that is searched."""
    net = pp.create_empty_network()
    pp.create_bus(net, 20)
    pp.create_bus(net, 20, min_vm_pu=1.0, max_vm_pu=1.05)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.4, 0.4, 0, 2)
    pp.create_load(net, 1, 10, 4)
    price(net, "ext_grid", pp.create_ext_grid(net, 0, controllable=True), 20)
    result = solve(eedopf.Study(net))
    assert not result.feasible and not result.proven_infeasible
    assert solve(eedopf.Study(net, controls={"voltage": [0.9, 1.2]})).feasible

    net.bus.loc[1, ["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    result, wider = solve(eedopf.Study(net)), solve(eedopf.Study(net, controls={"voltage": [0.9, 1.2]}))
    assert wider.objective < result.lower_bound
    assert "assumes the search range for the voltage at bus 0" in wording.bound_sentence(result)
    assert eedopf.check_claim(eedopf.Study(net), wider.objective).claim == "undecided"


def test_a_limit_that_is_switched_off_is_named_where_it_still_bounds_the_search():
    study = eedopf.Study(four_buses(), limits={"voltage": False})
    beyond = eedopf.solve(study.replace({"controls.voltage": [0.9, 1.2]}), "ipopt")
    result = solve(study, "ipopt")
    assert beyond.objective < result.lower_bound and "search range for the voltage" in result.bound_note
    assert (
        eedopf.check_claim(study.replace({"optimizer.name": "ipopt"}), beyond.objective).claim == "undecided"
    )


def test_what_has_no_bound_says_why(monkeypatch):
    study = eedopf.Study(four_buses())
    custom = solve(study.replace({"objective.minimize": lambda state: state.p_mw[:, 0]}))
    index = solve(study.replace({"objective.minimize": "l_index"}))
    assert (custom.lower_bound, index.lower_bound) == (None, None)
    assert "Python function" in custom.bound_note and "l_index" in index.bound_note
    mixed = solve(
        study.replace({"objective.minimize": "weighted", "objective.weights": {"cost": 1, "l_index": 9}})
    )
    assert mixed.lower_bound <= mixed.fuel_cost and "leaves out the objective's l_index" in mixed.bound_note
    monkeypatch.setattr(bound, "MAX_DEFAULT_BUSES", 3)
    assert "--prove" in solve(study).bound_note
    assert solve(study, prove=True).gap < 1e-4


def test_compare_measures_against_one_relaxation(monkeypatch):
    run, solves = clarabel_solver._run, []
    monkeypatch.setattr(clarabel_solver, "_run", lambda solver: solves.append(1) or run(solver))
    net = four_buses()
    net.load["p_mw"] += 0.25  # a study that no other test has left in the workers' cache
    found = eedopf.compare(eedopf.Study(net), "pso,auto", trials=2, evaluations=200, figures=False)
    above = 100 * (found.summary["median"] / found.lower_bound - 1)
    np.testing.assert_allclose(found.summary["gap_to_bound_percent"], above)
    assert (above >= 0).all() and len(solves) <= 2


def test_an_impossible_claim_names_the_limits_that_would_allow_it(cli):
    done = cli("check", "ieee30-opf", "--claimed", "799.03", "--json")
    assert (done.status, done.json["claim"]) == (3, "impossible")
    (allowed,) = (row for row in done.json["allowances"] if row["allows"])
    assert "load voltages up to 1.10" in allowed["text"]
    wider = solve(eedopf.load_study("ieee30-opf", parse_overrides(allowed["set"])), "ipopt")
    assert wider.feasible and wider.objective < 799.03


@pytest.mark.parametrize(
    ("claimed", "rounding", "claim"),
    [
        ("800.4", "auto", "reached"),
        ("800.4", "off", "undecided"),
        ("800.405", "auto", "undecided"),
        ("800", "literal", "reached"),
    ],
)
def test_a_claim_is_read_to_its_last_digit(claimed, rounding, claim):
    study = eedopf.load_study("ieee30-opf", {"optimizer.name": "ipopt"})
    assert eedopf.check_claim(study, claimed, rounding=rounding).claim == claim


def test_a_claim_without_a_network(cli):
    best = eedopf.solve(eedopf.load_study("dpso-3unit"))
    assert cli("check", "dpso-3unit", "--claimed", f"{best.objective:.1f}").out.count("Reached") == 1
    done = cli("check", "dpso-3unit", "--claimed", f"{0.99 * best.objective:.1f}", "--out", "out")
    assert done.status == 3 and "Impossible" in done.out and "--set losses.model=none" in done.out


@pytest.mark.parametrize(
    "flags", [[], ["--claimed", "8 $/h"], ["--claimed", "nan"], ["--claimed", "8", "--dispatch", "1"]]
)
def test_bad_claims(flags, cli):
    done = cli("check", "dpso-3unit", *flags)
    assert done.status == 2 and ("Give" in done.err or "Remove" in done.err)
