import pandapower
import pandas as pd
import pytest

from eedopf.catalog import NETWORKS_DIR, bundled_networks
from eedopf.errors import EedopfWarning, InputError
from eedopf.io.matpower.parse import case_from_m_text
from eedopf.io.networks import is_network, load_network
from tests.networks.cases import published
from tests.networks.oracle import pypower_solution, voltage_error_pu


@pytest.mark.parametrize(
    ("name", "file", "loss_mw"),
    [
        ("ieee14", "case14", 13.3933),
        ("ieee30", "case_ieee30", 17.5569),
        ("case30", "case30", 2.4438),
        ("ieee57", "case57", 27.8638),
        ("ieee118", "case118", 132.8629),
    ],
)
def test_bundled_networks_are_the_published_ones(name, file, loss_mw):
    net = load_network(name)
    pandapower.runpp(net, numba=False)
    assert net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum() == pytest.approx(loss_mw, abs=5e-5)
    assert net.bus.index.tolist() == list(range(1, len(net.bus) + 1))
    assert net.bus.geo.notna().all() and net.impedance.empty
    assert len(net.poly_cost) == len(net.gen) + 1
    case = case_from_m_text(published("matpower", f"data/{file}.m").read_text(encoding="utf-8"), file)
    assert voltage_error_pu(pypower_solution(case), net.res_bus.vm_pu, net.res_bus.va_degree) < 1e-7


def test_ieee30_has_the_four_tap_changers_of_the_literature():
    trafo = load_network("ieee30").trafo.query("tap_changer_type == 'Ratio'")
    assert trafo[["hv_bus", "lv_bus"]].to_numpy().tolist() == [[6, 9], [6, 10], [4, 12], [28, 27]]
    assert (trafo.tap_side == "hv").all()


def test_every_bundled_network_has_its_credit():
    for entry in bundled_networks().values():
        assert entry["title"] and entry["origin"] and (NETWORKS_DIR / entry["file"]).exists()


def test_each_load_is_fresh():
    first = load_network("ieee14")
    second = load_network(first)
    first.load["p_mw"] = 0.0
    assert second.load.p_mw.sum() == load_network("ieee14").load.p_mw.sum() == pytest.approx(259)


def test_faulty_built_ins_come_with_a_warning():
    with pytest.warns(EedopfWarning, match="Use the bundled 'ieee57'"):
        assert len(load_network("pandapower:case57").bus) == 57


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("ieee300", "Did you mean 'ieee30'"),
        ("pandapower:case_9", "Did you mean 'case9'"),
        ("pandapower:create_empty_network", "has no network"),
        ("pandapower:from_json", "has no network"),
        ("net.p", "pickle"),
        ("absent.m", "Cannot read absent.m"),
        (30, "not a network"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(InputError, match=message):
        load_network(source)


def test_typed_tables_in_a_folder_or_a_workbook(tmp_path):
    buses = pd.DataFrame({"bus": [1, 2], "type": ["slack", "pq"], "vm_pu": 1.0, "p_load_mw": [0, 40]})
    lines = pd.DataFrame({"from_bus": [1], "to_bus": [2], "r_pu": [0.01], "x_pu": [0.1]})
    with pd.ExcelWriter(tmp_path / "typed.xlsx") as writer:
        for name, table in (("buses", buses.assign(base_kv=150, q_load_mvar=0)), ("lines", lines)):
            table.to_csv(tmp_path / f"{name}.csv", index=False)
            table.to_excel(writer, sheet_name=name.title(), index=False)
    for source in (tmp_path, tmp_path / "typed.xlsx"):
        assert is_network(str(source))
        net = load_network(source)
        assert (net.load.p_mw[0], net.line.x_ohm_per_km[0]) == pytest.approx((40, 22.5))


def test_is_network():
    assert all(map(is_network, ["ieee30", "pandapower:case9", "a/b.M", "b.json", "b.xlsx", "b.mat"]))
    assert not any(map(is_network, ["ieee30-opf", "study.toml", "units.csv"]))
