"""The headings of bus, line and rating tables, as papers and textbooks print them."""

from dataclasses import replace

from eedopf.io.tables.headings import DEGREES, MVA, MVAR, MW, PER_UNIT, Column
from eedopf.io.tables.units import P_MAX, P_MIN, Q_MAX, Q_MIN

BUS_TYPES = {
    **dict.fromkeys(("slack", "swing", "ref", "reference", "sl", "sw"), "slack"),
    **dict.fromkeys(("pv", "gen", "generator", "generation", "voltagecontrolled"), "pv"),
    **dict.fromkeys(("pq", "load", ""), "pq"),
}
FROM_BUS = Column(
    "from_bus",
    "from fbus bus_from from_bus_no from_node sending_bus sending_end nl bus_nl",
    "whole",
    required=True,
)
TO_BUS = Column(
    "to_bus", "to tbus bus_to to_bus_no to_node receiving_bus receiving_end nr bus_nr", "whole", required=True
)
RATING_SPELLINGS = "rate rate_a mva mva_rating mva_limit limit line_limit flow_limit capacity s_max"
_NOTE = Column("note", kind="text")


def bus_columns(base_mva: float) -> tuple[Column, ...]:
    per_unit = {"pu": base_mva, "perunit": base_mva}
    mw, mvar = {**MW, **per_unit, "kw": 1e-3}, {**MVAR, **per_unit, "kvar": 1e-3}
    shunts = "bs bsh b_shunt shunt_b susceptance shunt_susceptance capacitor shunt_capacitor shunt"
    return (
        Column(
            "bus", "bus_no bus_number bus_i bus_id node", "whole", required=True, fallbacks="no id number"
        ),
        Column("type", "bus_type code bus_code", "text"),
        Column(
            "vm_pu", "v v_mag voltage voltage_mag voltage_magnitude magnitude v_set vg v_sp", units=PER_UNIT
        ),
        Column("load_p_mw", "pd pl p_load load load_mw p_demand demand demand_p", units=mw),
        Column("load_q_mvar", "qd ql q_load load_mvar q_demand demand_q demand_mvar", units=mvar),
        Column("gen_p_mw", "pg p_gen gen generation generator generation_p generator_p", units=mw),
        Column(
            "gen_q_mvar",
            "qg q_gen gen_mvar generation_mvar generator_mvar generation_q generator_q",
            units=mvar,
        ),
        Column("name", "bus_name station substation", "text"),
        Column("va_degree", "angle voltage_angle phase_angle delta theta \u03b4 \u03b8", units=DEGREES),
        *(replace(limit, units=mw) for limit in (P_MIN, P_MAX)),
        *(replace(limit, units=mvar) for limit in (Q_MIN, Q_MAX)),
        # Without a unit these could be Mvar or per unit, so they land in a column that is then refused.
        Column("shunt", shunts, units={"": 1.0}),
        Column(
            "shunt_mvar",
            f"{shunts} qsh q_shunt shunt_q qc injected",
            units={unit: factor for unit, factor in mvar.items() if unit},
        ),
        Column("shunt_mw", "gs gsh g_shunt shunt_g", units=mw),
        Column("min_vm_pu", "v_min vm_min min_v min_voltage voltage_min", units=PER_UNIT),
        Column("max_vm_pu", "v_max vm_max max_v max_voltage voltage_max", units=PER_UNIT),
        Column("base_kv", "kv vn_kv nominal_kv base_voltage_kv", units={"": 1.0, "kv": 1.0}),
        Column("area", "bus_area", "whole"),
        _NOTE,
    )


def line_columns(base_mva: float, base_kv: float | None) -> tuple[Column, ...]:
    """Ohms can be read only where every bus has the same, known voltage."""
    per_unit = {**PER_UNIT, "percent": 0.01}
    impedance = per_unit | (dict.fromkeys(("ohm", "ohms"), base_mva / base_kv**2) if base_kv else {})
    charging = "charging line_charging susceptance charging_susceptance line_charging_susceptance"
    halves = " ".join(f"half_{word}" for word in charging.split())
    return (
        FROM_BUS,
        TO_BUS,
        Column("r_pu", "resistance br_r", units=impedance, required=True),
        Column("x_pu", "reactance br_x", units=impedance, required=True),
        Column(
            "b_pu",
            f"total_b b_total total_charging total_line_charging br_b bc bsh y {charging}",
            units=per_unit,
        ),
        Column("half_b_pu", f"b/2 1/2b b_half bc/2 bsh/2 y/2 hlc {halves}", units=per_unit),
        Column("tap", "ratio tap_ratio tap_setting turns_ratio transformer_tap", units=PER_UNIT),
        Column(
            "rating_mva", RATING_SPELLINGS, units={**MVA, "pu": base_mva, "perunit": base_mva, "kva": 1e-3}
        ),
        Column("shift_degree", "angle phase_shift", units=DEGREES),
        Column("in_service", "status br_status line_status line_in_service branch_in_service", "text"),
        Column("name", "line line_no line_number branch branch_no", "text", fallbacks="no id sl_no"),
        _NOTE,
    )
