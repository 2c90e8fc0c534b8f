import numpy as np
import pandapower
import pandas as pd
import pytest

from eedopf.errors import EedopfWarning, InputError
from eedopf.io.network_tables import read_network_tables
from eedopf.io.networks import load_network
from eedopf.io.study_files import load_study

pytestmark = pytest.mark.filterwarnings("error::eedopf.errors.EedopfWarning")

BUSES = """\
bus,type,vm_pu,load_p_mw,load_q_mvar,gen_p_mw,gen_q_mvar,q_min_mvar,q_max_mvar,shunt_mvar
1,slack,1.05,0,0,0,0,0,0,0
7,pv,1.02,20,10,40,0,-30,50,0
3,pq,1,45,15,0,0,0,0,19
4,pq,1,40,5,10,2,0,0,0
"""
LINES = """\
from_bus,to_bus,r_pu,x_pu,half_b_pu,tap,rating_mva
1,7,0.02,0.06,0.03,1,130
1,3,0.08,0.24,0.025,1,65
7,3,0.06,0.18,0.02,1,0
3,4,0,0.2,0,0.978,65
"""
PRINTED_BUSES = """\
Table 1. Bus data
Bus No.;Bus type;|V|;Load;;Generation;;Qmin;Qmax;Injected
;;p.u.;MW;Mvar;MW;Mvar;Mvar;Mvar;Mvar
1;Swing;1,05;-;-;-;-;-;-;-
7;P-V;1,02;20;10;40;-;\u221230;50;-
3;Load bus;1;45;15;-;-;-;-;19
4;;1;40;5;10;2;-;-;-
"""
PER_UNIT_BUSES = """\
Bus,Type,V,Pd (pu),Qd (pu),Pg (pu),Qg (pu),Bsh (pu)
1,ref,1.05,0,0,0,0,0
7,PV,1.02,0.2,0.1,0.4,0,0
3,PQ,1,0.45,0.15,0,0,0.19
4,PQ,1,0.4,0.05,0.1,0.02,0
"""
OHM_LINES = """\
From,To,R (\u03a9),X (ohm),Total B (%),Tap ratio
1,7,4.5,13.5,6,
1,3,18,54,5,
7,3,13.5,40.5,4,
3,4,0,45,0,0.978
"""


def mismatch_pu(net):
    """The power-flow equations of the tables above, written out, at the net's solved voltages."""
    pandapower.runpp(net, numba=False, tolerance_mva=1e-10)
    buses, y = [1, 7, 3, 4], np.diag([0, 0, 0.19j, 0])
    for start, end, r, x, half_b, tap, _ in np.loadtxt(LINES.splitlines()[1:], delimiter=","):
        ends, series = [buses.index(start), buses.index(end)], 1 / complex(r, x)
        own = series + 1j * half_b
        y[np.ix_(ends, ends)] += [[own / tap**2, -series / tap], [-series / tap, own]]
    result = net.res_bus.loc[buses]
    v = (result.vm_pu * np.exp(1j * np.radians(result.va_degree))).to_numpy()
    s = v * (y @ v).conj()
    return np.abs([v[0] - 1.05, abs(v[1]) - 1.02, s[1].real - 0.2, s[2] + 0.45 + 0.15j, s[3] + 0.3 + 0.03j])


@pytest.fixture
def read(save):
    return lambda buses=BUSES, lines=LINES: read_network_tables(
        save(buses, "buses.csv"), save(lines, "lines.csv"), base_kv=150
    )


@pytest.mark.parametrize(
    ("buses", "lines"),
    [
        (BUSES, LINES),
        (
            PRINTED_BUSES,
            LINES.replace(LINES.split()[0], "Bus nl,Bus nr,R p.u.,X p.u.,\xbd B,Tap setting,MVA"),
        ),
        (PER_UNIT_BUSES, OHM_LINES),
    ],
)
def test_the_net_solves_the_tables_equations(read, buses, lines):
    assert mismatch_pu(read(buses, lines)).max() < 1e-8


def test_limits_and_elements(read):
    net = read()
    assert (len(net.line), len(net.trafo), net.sgen.controllable.tolist()) == (3, 1, [False])
    assert net.gen.loc[0, ["bus", "min_q_mvar", "max_q_mvar"]].tolist() == [7, -30, 50]
    assert np.isnan(net.ext_grid.max_q_mvar[0])
    assert net.line.max_i_ka[0] * 150 * 3**0.5 == pytest.approx(130)
    assert np.isnan(net.line.max_loading_percent[2])


def test_a_study_names_the_tables_of_a_workbook(save):
    save(
        {
            name: [row.split(",") for row in text.split()]
            for name, text in (("Lines", LINES), ("Buses", BUSES))
        }
    )
    text = 'network = { buses = "table.xlsx", lines = "table.xlsx", base_kv = 150 }'
    assert mismatch_pu(load_study(save(text, "study.toml")).network).max() < 1e-8


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("slack", "1", "disagree on the codes"),
        ("slack", "pq", "no bus is the slack"),
        ("7,pv", "7,pz", "row 3, column 'type'"),
        ("pv,1.02", "pv,", "row 3, column 'vm_pu'.*set-point"),
        ("pv,1.02", "pv,153", "not a per-unit voltage"),
        ("\n4,pq", "\n3,pq", "(?s)row 5, column 'bus'.*twice.*row 5, column 'to_bus': there is no bus 4"),
        ("-30,50", "50,-30", "swapped"),
        ("shunt_mvar", "Bs", "in Mvar or in per unit"),
        ("load_q_mvar", "laod_q_mvar", "Did you mean 'load_q_mvar'"),
        ("0,0.2,0", "0,0,0", "R and X are both 0"),
        ("7,3,", "7,7,", "same as from_bus"),
        ("0.978", "97.8", "row 5, column 'tap'"),
        ("rating_mva", "b_pu", "not half of b_pu"),
        ("r_pu", "R (ohm/km)", "its unit"),
    ],
)
def test_faults(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(BUSES.replace(old, new), LINES.replace(old, new))


def test_doubts(read):
    with pytest.warns(EedopfWarning, match="B/2"):
        assert mismatch_pu(read(lines=OHM_LINES.replace("Total B", "B"))).max() < 1e-8
    with pytest.warns(EedopfWarning, match="no line joins bus 4"):
        read(lines=LINES.rsplit("3,4", 1)[0])
    with pytest.warns(EedopfWarning, match="If they are per unit"):
        read(PER_UNIT_BUSES.replace("Bsh (pu)", "shunt_pu").replace(" (pu)", ""))


def test_sulselbar_gives_the_figures_in_its_note():
    with pytest.warns(EedopfWarning, match="inferred"):
        net = load_network("sulselbar28")
    pandapower.runpp(net, numba=False)
    assert (len(net.bus), len(net.line)) == (28, 34)
    assert net.res_line.pl_mw.sum() == pytest.approx(25.77, abs=0.005)
    assert (net.res_bus.vm_pu - net.bus.start_vm_pu).abs().max() < 0.013


def test_afandis_units_take_a_typed_in_network(shared_benchmarks, save):
    units = load_study("afandi-19unit").units
    buses = pd.read_csv(shared_benchmarks / "bus62/loads.csv", index_col="bus").reindex(range(1, 63))
    buses = buses.assign(
        qd_mvar=0.45 * buses.pd_mw, vm_pu=1.05, type=np.where(buses.index.isin(units.bus), "pv", "pq")
    )
    buses.loc[58, "type"] = "slack"
    printed = "157.859 104.899 133.873 100 188.672 152.929 170 111.528 201.380 100 150 16.011 183.348 150"
    dispatch = f"{printed} 102.049 150 100 230.911 546.367".split()
    buses["pg"] = pd.Series(dispatch, units.bus.astype(int))
    network = {"buses": save(buses.to_csv()), "lines": shared_benchmarks / "bus62/lines.csv", "base_kv": 220}
    study = load_study("afandi-19unit", {"network": network, "losses.model": "ac"})
    pandapower.runpp(study.network, numba=False)
    assert study.loss_model == "ac"
    assert study.network.res_line.pl_mw.sum() == pytest.approx(73.3, abs=0.05)
