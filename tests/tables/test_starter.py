import re
import shutil

import numpy as np
import pandapower
import pytest

import eedopf
from eedopf.catalog import NETWORKS_DIR
from eedopf.errors import EedopfWarning, InputError
from eedopf.io.starter import write_starter


def solve(folder):
    return eedopf.solve(eedopf.load_study(folder, {"optimizer.evaluations": 500}))


def test_the_plain_starter_runs(tmp_path):
    assert [path.name for path in write_starter(tmp_path / "new")] == ["study.toml", "units.csv"]
    assert solve(tmp_path / "new").feasible


@pytest.mark.parametrize("network", [None, "case30"])
def test_every_commented_setting_is_valid(tmp_path, network):
    path = write_starter(tmp_path, network)[0]
    text, count = re.subn(r"^# (?=\w+ = )", "", path.read_text(), flags=re.MULTILINE)
    path.write_text(text)
    assert count > 5
    assert eedopf.load_study(path).settings.optimizer.evaluations == 20000


def test_a_network_file_fills_in_its_own_units(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(NETWORKS_DIR / "case30.json", "it's mine.json")
    write_starter("new", "it's mine.json")
    monkeypatch.chdir("new")
    assert solve(".").objective == pytest.approx(576.89, abs=0.01)  # MATPOWER's optimum


@pytest.mark.parametrize("sgen_mw", [0.0, 9.0])
def test_a_net_without_costs_or_limits_runs(tmp_path, sgen_mw):
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 2, 20.0)
    pandapower.create_line(net, 0, 1, 1.0, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pandapower.create_ext_grid(net, 0)
    pandapower.create_gen(net, 1, 1.0)
    pandapower.create_sgen(net, 1, sgen_mw)
    pandapower.create_load(net, 1, 3.0)
    with pytest.warns(EedopfWarning, match="lacks costs and some P limits"):
        write_starter(tmp_path, net)
    assert np.isfinite(eedopf.load_study(tmp_path).units.p_max_mw).all()
    assert solve(tmp_path).feasible


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "units.csv").write_text("mine")
    with pytest.raises(InputError, match="overwritten"):
        write_starter(tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("units.csv", "mine")]
