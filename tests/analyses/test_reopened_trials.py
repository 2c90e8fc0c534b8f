"""What a comparison keeps of a trial must describe the problem that was solved."""

from dataclasses import replace

import pandapower
import pandapower.networks
import pytest

import eedopf
from eedopf.optimizers.full_repair import FullRepair


def test_the_solutions_name_the_units_that_were_dispatched():
    net = pandapower.networks.case9()
    pandapower.create_sgen(net, 4, 20, sn_mva=25, name="Solar")
    study = eedopf.Study(net, controls={"sgens": True})
    table = eedopf.compare(study, "lshade", trials=1, evaluations=2000).solutions
    outputs = table[table["kind"] == "p_mw"]
    assert len(outputs) == 4 and outputs["upper"].iloc[-1] == 20


def test_a_trial_reopens_from_its_own_power_flow_start(monkeypatch):
    monkeypatch.setattr(FullRepair, "concluded", lambda self, run: replace(run, flow_start=self._voltage))
    found = eedopf.compare(eedopf.Study(pandapower.networks.case9()), "lshade", trials=1, evaluations=2000)
    result = found.result(0)
    assert result.to_pandapower().user_pf_options["init"] == "results"
    assert result.objective == pytest.approx(found.trials["objective"].iloc[0])


def test_the_polish_flag_wins_over_the_study(cli):
    options = "--optimizer", "mipso", "--evaluations", "400", "--set", "optimizer.polish=false", "--json"
    assert cli("run", "chen-3unit", *options, "--no-report", "--polish").json["polish_evaluations"] > 0
