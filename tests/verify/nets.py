"""Networks for the verdict's tests, and an oracle that knows nothing of eedopf."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object


@cache
def _built_in(name, **options):
    return getattr(pandapower.networks, name)(**options)


def nine_buses():
    net = copy.deepcopy(_built_in("case9"))
    net.ext_grid["controllable"] = True
    return net


def feeder():
    return copy.deepcopy(_built_in("create_cigre_network_mv", with_der="all"))


def give_capability_curve(net, table, index, p_mw, q_min_mvar, q_max_mvar):
    known = net.get("q_capability_curve_table", pd.DataFrame())
    curve = len(set(known.get("id_q_capability_curve", ())))
    points = {
        "id_q_capability_curve": curve,
        "p_mw": p_mw,
        "q_min_mvar": q_min_mvar,
        "q_max_mvar": q_max_mvar,
    }
    net["q_capability_curve_table"] = pd.concat([known, pd.DataFrame(points)], ignore_index=True)
    net[table]["id_q_capability_characteristic"] = net[table].get("id_q_capability_characteristic", pd.NA)
    net[table]["curve_style"] = (
        net[table].get("curve_style", pd.Series(index=net[table].index)).astype(object)
    )
    net[table].loc[index, ["id_q_capability_characteristic", "curve_style"]] = curve, "straightLineYValues"
    create_q_capability_characteristics_object(net)


def rerun(result):
    net = result.to_pandapower()
    pp.runpp(net, numba=False)
    return net


def broken_limits(given, solved):
    """The limits stated in the user's net that the solved net's results break."""
    found, margin = [], 2e-5 * given.sn_mva

    def within(name, values, table, low, high, margin):
        values = values.reindex(table.index)[
            table.get("in_service", True) & values.notna().reindex(table.index)
        ]
        for key, way in ((low, -1), (high, 1)):
            if key in table:
                found.extend(
                    f"{name} {i} {key}"
                    for i in values.index[way * (values - table[key][values.index]) > margin]
                )

    within("bus", solved.res_bus.vm_pu, given.bus, "min_vm_pu", "max_vm_pu", 2e-5)
    within("gen", solved.res_gen.vm_pu[given.gen.index], given.gen, "min_vm_pu", "max_vm_pu", 2e-5)
    for name in ("ext_grid", "gen", "sgen", "load", "storage"):
        table = given[name][solved.res_bus.vm_pu[given[name].bus].notna().to_numpy()]
        results = solved[f"res_{name}"].copy()
        if name == "ext_grid":  # one that shares its bus has become a slack gen
            for index in table.index[~solved.ext_grid.in_service[table.index]]:
                results.loc[index] = solved.res_gen[
                    solved.gen.slack & (solved.gen.bus == table.bus[index])
                ].iloc[0]
        for key in ("p_mw", "q_mvar"):
            within(name, results[key], table, f"min_{key}", f"max_{key}", margin)
        for index in table.index[
            table.get("reactive_capability_curve", pd.Series(False, table.index)).eq(True)
        ]:
            curve = given.q_capability_characteristic.loc[table.id_q_capability_characteristic[index]]
            low, high = (curve[f"q_{end}_characteristic"](results.p_mw[index]) for end in ("min", "max"))
            found += [f"{name} {index} curve"] * (not low - margin <= results.q_mvar[index] <= high + margin)
    for name in ("line", "trafo", "trafo3w"):
        within(name, solved[f"res_{name}"].loading_percent, given[name], "", "max_loading_percent", 0.02)
    within("switch", solved.res_switch.i_ka, given.switch, "", "in_ka", 1e-4)
    for end in ("from", "to"):
        flows = solved.res_dcline
        within(
            "dcline", -flows[f"q_{end}_mvar"], given.dcline, f"min_q_{end}_mvar", f"max_q_{end}_mvar", margin
        )
        within("dcline", flows[f"p_{end}_mw"], given.dcline, "", "max_p_mw", margin)
    for name in ("trafo", "trafo3w"):
        within(name, solved[name].tap_pos, given[name], "tap_min", "tap_max", 1e-9)
    live = given.load.in_service & given.bus.in_service[given.load.bus].to_numpy() & (given.load.p_mw > 0)
    fixed = live & ~given.load.get("controllable", pd.Series(False, given.load.index)).eq(True)
    return found + [
        f"bus {bus} cut off" for bus in given.load.bus[fixed] if np.isnan(solved.res_bus.vm_pu[bus])
    ]


def polynomial_cost(net):
    """Of the solved net's own cost table."""
    total = 0.0
    for row in net.poly_cost.itertuples():
        result = net[f"res_{row.et}"].loc[row.element]
        p_mw, q_mvar = (result.p_from_mw, 0) if row.et == "dcline" else (result.p_mw, result.q_mvar)
        total += row.cp0_eur + row.cp1_eur_per_mw * p_mw + row.cp2_eur_per_mw2 * p_mw**2
        total += row.cq0_eur + row.cq1_eur_per_mvar * q_mvar + row.cq2_eur_per_mvar2 * q_mvar**2
    return total


def assert_holds(given, result):
    assert result.feasible
    solved = rerun(result)
    assert broken_limits(given, solved) == []
    np.testing.assert_allclose(solved.res_bus.vm_pu, result.buses["vm_pu"], atol=2e-5)
    if len(given.poly_cost) and not len(given.pwl_cost):
        assert polynomial_cost(solved) == pytest.approx(result.fuel_cost, rel=1e-5, abs=1e-2)
    return solved


def runopp_cost(net):
    net = copy.deepcopy(net)
    pp.runopp(net, numba=False, PDIPM_COSTTOL=1e-9, PDIPM_GRADTOL=1e-8, PDIPM_COMPTOL=1e-8)
    return net.res_cost


def random_net(seed):
    """A ring with a transformer, and a random choice of every other element, limit and stored option."""
    rng = np.random.default_rng(seed)
    chance, between = (lambda share: rng.random() < share), rng.uniform

    def some(**limits):
        return {key: value for key, value in limits.items() if chance(0.8)}

    def price(element, index, linear):
        if element in ("ext_grid", "gen") or chance(0.8):
            on_q = between(0, 0.02) * (element != "dcline") * chance(0.3)
            costs = {
                "cp2_eur_per_mw2": between(0.01, 0.1),
                "cp0_eur": between(0, 50),
                "cq2_eur_per_mvar2": on_q,
            }
            pp.create_poly_cost(net, index, element, linear, **costs)

    net = pp.create_empty_network(sn_mva=rng.choice([1.0, 100.0]))
    ring = rng.permutation(20)[: rng.integers(4, 7)].tolist()
    for index in ring:
        pp.create_bus(
            net, 110, index=index, **some(min_vm_pu=between(0.9, 0.96), max_vm_pu=between(1.04, 1.1))
        )
    for ends in zip(ring, [*ring[1:], ring[0]], strict=True):
        limit = some(max_loading_percent=between(35, 100))
        line = pp.create_line_from_parameters(net, *ends, between(10, 40), 0.1, 0.4, 9, 0.6, **limit)
        if chance(0.15):
            pp.create_switch(net, ends[0], line, "l", closed=chance(0.6), in_ka=between(0.1, 0.4))
    low = pp.create_bus(net, 20, **some(min_vm_pu=0.93, max_vm_pu=1.07))
    tap = {"tap_pos": int(rng.integers(-3, 4))} | some(max_loading_percent=between(40, 100))
    trafo = pp.create_transformer(net, ring[2], low, "40 MVA 110/20 kV", **tap)
    net.trafo["vn_lv_kv"] = rng.choice([20, 21])
    if chance(0.2):
        pp.create_switch(net, low, trafo, "t", in_ka=between(0.4, 1.2))
    buses = [*ring, low]
    if chance(0.25):
        buses += [pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1) for kv in (20, 10)]
        pp.create_transformer3w(
            net, ring[1], *buses[-2:], "63/25/38 MVA 110/20/10 kV", max_loading_percent=between(40, 100)
        )
    if chance(0.3):
        buses.append(pp.create_bus(net, 110, max_vm_pu=between(1.02, 1.06)))
        pp.create_switch(net, ring[1], buses[-1], "b", closed=chance(0.85))
    for bus in buses:
        pp.create_load(net, bus, between(2, 14), between(0, 5), scaling=rng.choice([1.0, 0.8]))
    limits = some(min_p_mw=-20, max_p_mw=200, min_q_mvar=-60, max_q_mvar=between(20, 90))
    price("ext_grid", pp.create_ext_grid(net, ring[0], 1.02, controllable=chance(0.5), **limits), 30)
    for bus in rng.choice(ring, rng.integers(1, 3)):
        limits = some(max_p_mw=between(25, 70), min_q_mvar=-between(10, 40), max_q_mvar=between(10, 40))
        limits |= {"min_p_mw": 0.0, "scaling": rng.choice([1.0, 0.5])} | (
            {"max_vm_pu": 1.03} if chance(0.2) else {}
        )
        gen = pp.create_gen(net, bus, 20, 1.02, controllable=chance(0.85), **limits)
        price("gen", gen, between(15, 40))
    if chance(0.25):
        give_capability_curve(net, "gen", gen, [0, 20, 70], [-25, -20, -4], [25, 18, 4])
    for create, element, linear in (
        (pp.create_sgen, "sgen", 10),
        (pp.create_load, "load", -45),
        (pp.create_storage, "storage", -25),
    ):
        for _ in range(rng.integers(0, 3)):
            limits = some(max_p_mw=between(3.5, 12), min_q_mvar=-between(0, 4), max_q_mvar=between(0.8, 4))
            size = {"max_e_mwh": 10} if element == "storage" else {}
            index = create(
                net,
                rng.choice(buses),
                p_mw=4,
                q_mvar=1,
                controllable=chance(0.6),
                min_p_mw=0.0,
                **size,
                **limits,
            )
            price(element, index, linear)
    if chance(0.4):
        limits = some(
            max_p_mw=between(8, 30), min_q_from_mvar=-9, max_q_from_mvar=9, min_q_to_mvar=-5, max_q_to_mvar=12
        )
        ends, loss = rng.choice(ring, 2, replace=False), rng.choice([0.0, 2.0])
        price(
            "dcline",
            pp.create_dcline(net, *ends, rng.choice([6, -6]), loss, loss / 10, 1.02, 1.02, **limits),
            0.5,
        )
    if chance(0.3):
        pp.create_shunt(net, low, -2, step=1, max_step=4)
    if chance(0.2):
        pp.create_xward(net, ring[3], 2, 1, 1, 1, 5, 80, 1.0)
    if chance(0.2):
        pp.create_motor(net, low, 2, 0.9)
    options = {"trafo_loading": "power", "enforce_q_lims": True, "trafo_model": "pi", "tolerance_mva": 1e-2}
    net.user_pf_options = {key: value for key, value in options.items() if chance(0.3)}
    controls = {"taps": chance(0.3), "shunts": len(net.shunt) > 0 and chance(0.5), "sgens": chance(0.3)}
    return net, controls
