"""What a case holds beyond a clean power flow: results, extensions, DC lines, and faults in unused data."""

import warnings

import numpy as np
import pandapower
import pytest
from pypower.api import case9, ppoption, runopf

import eedopf
from eedopf.errors import EedopfWarning, InputError
from eedopf.io.matpower import columns as c
from eedopf.io.matpower.convert import net_from_case
from eedopf.io.matpower.parse import case_from_m_text
from eedopf.io.pandapower_files import net_from_json_text, net_to_json_text
from tests.networks.cases import SMALL_M, small_case, with_rows
from tests.networks.oracle import pypower_solution, voltage_error_pu

LINK = [7, 4, 1, 20, 0, 0, 0, 1.0, 1.01, 5, 50, -11, 12, -13, 14, 1, 0.02]


def net_of(text):
    return net_from_case(case_from_m_text(text, "small.m"), "small.m")


def assert_flow_of_the_small_case(net):
    pandapower.runpp(net, numba=False, tolerance_mva=1e-10)
    assert voltage_error_pu(pypower_solution(small_case()), net.res_bus.vm_pu, net.res_bus.va_degree) < 1e-9


@pytest.mark.filterwarnings("error::eedopf.errors.EedopfWarning")
@pytest.mark.parametrize("extra", ["", "mpc.areas = [1 10]; mpc.genfuel = {'coal'; 'ng'}; mpc.storage = [];"])
def test_a_clean_case_has_no_notice(extra):
    assert not {"notices", "cost_fault"} & net_of(SMALL_M + extra).keys()


@pytest.mark.parametrize("field", ["storage", "switch", "ne_branch", "wind_farms"])
@pytest.mark.parametrize("value", ["[1 2 3]", "[1 2; 3]", "zeros(2, 17)"])
def test_an_extension_is_a_notice_that_survives_saving(field, value):
    with pytest.warns(EedopfWarning, match=f"mpc.{field}"):
        net = net_of(f"{SMALL_M}mpc.{field} = {value};")
    (notice,) = net.notices
    assert (notice["kind"], notice["elements"]) == ("left_out", [f"mpc.{field}"])
    for text in (net_to_json_text(net), pandapower.to_json(net)):
        assert pandapower.from_json_string(text).notices == [notice]
        with pytest.warns(EedopfWarning, match=f"mpc.{field}"):
            assert net_from_json_text(text, "net.json").notices == [notice]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("20  50;", "20  50;\n2 0 0 3 1 1 1;", "gencost has 3 rows for 2 generators"),
        ("    2 0 0 3 0.01 20  50;\n", "", "gencost has 1 rows for 2 generators"),
        ("2 0 0 3 0.01", "2 0 0 4 0.01", "gencost row 2: NCOST is 4"),
        ("2 0 0 3 0.02", "3 0 0 3 0.02", "gencost row 1: the model is 3"),
        ("12 100", "NaN 100", "gencost row 1: a cost is not a finite number"),
        ("12 100", "12", "line 23: this row of mpc.gencost has 7 entries"),
        ("12 100", "l2 100", "line 22: 'l2' is not a number"),
        ("'D'};", "'D'}; mpc.gencost(:, 5) = rand(2, 1);", "line 25: cannot read"),
        ("1  90 10", "1 NaN 10", "gen row 1: PMAX or PMIN is nan"),
    ],
)
def test_faulty_costs_do_not_stop_a_power_flow(old, new, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        net = net_of(SMALL_M.replace(old, new))
        assert net_from_json_text(net_to_json_text(net), "net.json").cost_fault == net.cost_fault
    assert message in net.cost_fault and sum(message in str(entry.message) for entry in caught) == 2
    assert net.poly_cost.empty and net.pwl_cost.empty
    assert_flow_of_the_small_case(net)


@pytest.mark.filterwarnings("ignore::eedopf.errors.EedopfWarning")
def test_a_unit_table_replaces_faulty_costs(tmp_path):
    (tmp_path / "good.m").write_text(SMALL_M, encoding="utf-8")
    (tmp_path / "spare.m").write_text(SMALL_M + "mpc.gencost(3, :) = 2;", encoding="utf-8")
    units = tmp_path / "units.csv"
    units.write_text("bus,Pmin,Pmax,c0,c1,c2\n7,10,90,100,12,0.02\n10,0,200,50,20,0.01\n")
    result = eedopf.solve(eedopf.load_study(tmp_path / "spare.m", {"units": units}))
    assert result.objective == pytest.approx(eedopf.solve(eedopf.load_study(tmp_path / "good.m")).objective)


def test_faults_in_rows_out_of_service_and_in_labels_are_warnings():
    case = with_rows(
        small_case(),
        gen=[55, np.nan, 0, 9, -9, 1, 100, 0, 20, 0],
        branch=[
            [7, 55, 0.1, 0.1, 0, 0, 0, 0, 0, 0, 0, 0, 0],
            [7, 4, np.nan, 0.1, 0, -1, 0, 0, 0, 0, 0, 0, 0],
        ],
        gencost=[7, 0, 0, 9, 0, 0, 0],
    )
    case["bus"][1, [c.ZONE, c.VM]] = np.nan
    with pytest.warns(EedopfWarning) as caught:
        net = net_from_case(case, "case.m")
    text = " ".join(str(entry.message) for entry in caught)
    assert all(place in text for place in ("gen row 3", "branch row 5 and 6", "gencost row 3", "ZONE", "VM"))
    assert len(net.poly_cost) == 2 and len(net.line) == 3
    assert_flow_of_the_small_case(net)


def test_a_faulty_branch_in_service_is_still_an_error():
    with pytest.raises(InputError, match="branch row 5: there is no bus 55"):
        net_from_case(with_rows(small_case(), branch=[7, 55, 0.1, 0.1, 0, 0, 0, 0, 0, 0, 1, 0, 0]), "case.m")


@pytest.mark.parametrize(
    "points", ["0 0 0 0 50 600 90 1400", "0 0 50 600 90 1400 90 1400", "0 0 50 600 90 1400 0 0"]
)
def test_padding_is_not_part_of_a_piecewise_cost(points):
    net = net_of(f"{SMALL_M}mpc.gencost = [1 0 0 4 {points}; 1 0 0 2 5 70 5 70 0 0 0 0];")
    assert net.pwl_cost.points.tolist() == [[[0, 50, 12], [50, 90, 20]]]
    assert net.poly_cost[["cp0_eur", "cp1_eur_per_mw"]].to_numpy().tolist() == [[70, 0]]


def test_a_step_in_a_piecewise_cost_is_a_fault():
    with pytest.warns(EedopfWarning, match="row 1: .* rising order"):
        assert net_of(f"{SMALL_M}mpc.gencost = [1 0 0 3 0 0 0 9 50 600; 2 0 0 1 0 0 0 0 0 0];").cost_fault


@pytest.mark.filterwarnings("error::eedopf.errors.EedopfWarning")
@pytest.mark.parametrize(
    ("version", "results"), [({}, 4), ({}, 6), ({"version": "1"}, 6), ({"version": 1.0}, 4)]
)
def test_the_results_in_a_solved_case_of_version_1_are_not_limits(version, results):
    solved = runopf(case9(), ppoption(VERBOSE=0, OUT_ALL=0))
    case = {name: solved[name] for name in ("baseMVA", "bus", "gencost")} | version
    case["gen"] = np.c_[solved["gen"][:, :10], [[0, 1, 0, 0]] * 3]
    case["branch"] = np.c_[solved["branch"][:, :11], solved["branch"][:, 13 : 13 + results]]
    net = net_from_case(case, "case.m")
    assert net.line.min_angle_degree.isna().all() and net.line.max_angle_degree.isna().all()
    assert eedopf.solve(eedopf.load_study(net)).objective == pytest.approx(solved["f"], abs=0.01)


def test_infinite_and_zero_limits_load():
    case = small_case()
    case["gen"][:, [c.QMAX, c.QMIN, c.PMAX, c.PMIN]] = np.inf, -np.inf, np.inf, -np.inf
    case["bus"][:, [c.VMAX, c.VMIN]] = np.inf, 0
    case["branch"][:, [c.RATE_A, c.RATE_B, c.ANGMIN, c.ANGMAX]] = np.inf, np.inf, -np.inf, np.inf
    net = net_from_case(case, "case.m")
    assert net.gen[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]].isna().all(axis=None)
    assert net.bus.max_vm_pu.isna().all() and (net.bus.min_vm_pu == 0).all()
    assert net.line.max_loading_percent.isna().all() and len(net.poly_cost) == 2
    assert_flow_of_the_small_case(net)


@pytest.mark.filterwarnings("ignore::eedopf.errors.EedopfWarning")
def test_dc_lines_keep_their_limits_losses_and_costs(tmp_path):
    links = np.array([LINK] * 3, dtype=float)
    links[1:, [c.DC_PF, c.DC_PMIN, c.DC_PMAX]] = [[0, 0, np.inf], [-15, -40, 30]]
    costs = [[2, 0, 0, 2, 7.5, 3, 0, 0], [1, 0, 0, 2, 0, 0, 10, 40], [2, 0, 0, 1, 0, 0, 0, 0]]
    net = net_from_case(small_case() | {"dcline": links, "dclinecost": costs}, "case.m")
    np.testing.assert_equal(
        net.dcline[["min_p_mw", "max_p_mw"]].to_numpy(), [[5, 50], [0, np.nan], [-40, 30]]
    )
    q_limits = ["min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar"]
    assert net.dcline.loc[0, q_limits].tolist() == [-11, 12, -13, 14]
    assert net.dcline.loc[:1, ["loss_percent", "loss_mw"]].to_numpy().tolist() == [[2, 1], [2, 1]]
    assert net.notices[-1]["elements"] == ["dcline 2"]
    priced = net.poly_cost.set_index(["et", "element"])[["cp0_eur", "cp1_eur_per_mw"]]
    assert priced.to_numpy().tolist() == [[100, 12], [50, 20], [3, 7.5], [0, 0]]
    assert priced.index[2:].tolist() == [("dcline", 0), ("dcline", 2)]
    assert net.pwl_cost.loc[0, ["et", "element", "points"]].tolist() == ["dcline", 1, [[0, 10, 4]]]
    with pytest.warns(EedopfWarning, match="leaves out its cost"):
        eedopf.write_matpower(net, tmp_path / "written.m")
    faulty = net_from_case(small_case() | {"dcline": links, "dclinecost": costs[:2]}, "case.m")
    assert "dclinecost has 2 rows for 3 DC lines" in faulty.cost_fault
