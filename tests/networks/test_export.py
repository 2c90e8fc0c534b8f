import numpy as np
import pandapower
import pytest

from eedopf.errors import EedopfWarning, InputError
from eedopf.io.matpower import columns as c
from eedopf.io.matpower.convert import net_from_case
from eedopf.io.matpower.export import write_matpower
from eedopf.io.matpower.parse import case_from_m_text
from eedopf.io.networks import load_network
from eedopf.io.pandapower_files import net_to_json_text
from tests.networks.cases import small_case, varied_net, with_rows
from tests.networks.oracle import phasors, pypower_solution


def exported(net, folder):
    write_matpower(net, folder / "1 solved.m")
    return case_from_m_text((folder / "1 solved.m").read_text(encoding="utf-8"), "solved.m")


def test_a_case_comes_back_as_it_was(tmp_path):
    case = with_rows(
        small_case(),
        branch=[
            [4, 7, 0.01, 0.2, 0, 45, 0, 0, 1.04, 3, 1, -5, 15],
            [4, 10, 0.01, 0.3, 0.05, 55, 0, 0, 0.96, -2, 1, -360, 360],
        ],
        gen=[4, 12, 7, np.inf, -9, 1.0, 100, 1, 20, 0],
    )
    case["branch"][2, [c.ANGMIN, c.ANGMAX]] = -360, 360
    case["gencost"] = np.array(
        [[2, 0, 0, 4, 4, 3, 2, 1], [1, 0, 0, 2, 10, 300, 200, 3700], [2, 0, 0, 3, 1, 2, 3, 0]] * 2
    )
    written = exported(net_from_case(case, "small.m"), tmp_path)
    np.testing.assert_allclose(written["branch"], case["branch"], atol=1e-11)
    np.testing.assert_allclose(written["gencost"], case["gencost"])
    limits = [c.GEN_BUS, c.QMAX, c.QMIN, c.PMAX, c.PMIN]
    np.testing.assert_equal(written["gen"][:, limits], case["gen"][:, limits])
    solution = pypower_solution(case)
    np.testing.assert_allclose(written["bus"], solution["bus"][[3, 1, 0, 2]], atol=1e-7)
    np.testing.assert_allclose(written["gen"][:, c.PG], solution["gen"][:, c.PG], atol=1e-6)
    assert written["bus_name"] == ["D", "O'Hare 50%", "Süd", "C; ]"]


def test_a_net_with_every_kind_of_element_keeps_its_voltages(tmp_path):
    net = varied_net()
    net.line[["max_i_ka", "max_loading_percent"]] = 0.5, 80.0
    del net["branch_limit"]
    pandapower.create_storage(net, 11, 0.2, 1)
    pandapower.create_dcline(net, 4, 5, 5, 1, 0.1, 1.01, 1.01)
    before = net_to_json_text(net)
    with pytest.warns(EedopfWarning, match="ratings limit current"):
        case = exported(net, tmp_path)
    assert net_to_json_text(net) == before
    pandapower.runpp(net, numba=False, tolerance_mva=1e-10)
    again = load_network(tmp_path / "1 solved.m")
    pandapower.runpp(again, numba=False, tolerance_mva=1e-10)
    bus = pypower_solution(case)["bus"]
    own = (bus[:, c.BUS_I] <= len(net.bus)) & (bus[:, c.BUS_TYPE] != c.NONE)
    expected = phasors(*net.res_bus.loc[bus[own, c.BUS_I] - 1, ["vm_pu", "va_degree"]].to_numpy().T)
    assert own.sum() == 16
    np.testing.assert_allclose(phasors(bus[own, c.VM], bus[own, c.VA]), expected, atol=1e-8)
    np.testing.assert_allclose(
        phasors(again.res_bus.vm_pu, again.res_bus.va_degree)[own], expected, atol=1e-8
    )


def test_what_cannot_be_stated_is_refused_by_name(tmp_path):
    net = load_network("ieee14")
    net.load.loc[10, "const_z_p_percent"] = 30.0
    pandapower.create_impedance(net, 1, 2, 0.01, 0.1, 100, xtf_pu=0.2)
    with pytest.raises(InputError, match=r"(?s)load 10 depends on voltage.*impedance 0 differs"):
        write_matpower(net, tmp_path / "case.m")
    with pytest.raises(InputError, match="Cannot write"):
        write_matpower(load_network("ieee14"), tmp_path / "absent" / "case.m")
    assert not list(tmp_path.iterdir())
