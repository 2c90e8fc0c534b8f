"""MATPOWER branches as pandapower lines, transformers and impedances with the same admittances.

A MATPOWER branch is an ideal transformer at the from bus, then a pi section. Each branch becomes one
element, so the flows at both of its ends, to which ratings apply, are MATPOWER's too. The one exception
is in `_move_charging_off_strong_shifters`.
"""

from typing import Any

import numpy as np
from pandapower import pandapowerNet

from eedopf.io.blank_net import fill_table
from eedopf.io.matpower import columns as c
from eedopf.io.matpower.case import Case
from eedopf.io.notices import add_notice

_UNRATED_KA = 99999.0
_TAP_STEP_PERCENT = 1.0
_TAP_RANGE_STEPS = 10.0  # a case file has no range; 0.9 to 1.1 is the usual one
_STRONG_SHIFT_PU = 1.0  # the power that the shift alone drives through the branch
_MIN_X_PER_R = 1e-7  # the least that survives being stated as a transformer's vk and vkr


def add_branches(net: pandapowerNet, case: Case) -> np.ndarray:
    """Returns rows of (bus, Mvar) for the charging that must be added as shunts."""
    branch = case.branch.copy()
    branch[:, c.BR_STATUS] = case.connects(branch, c.BR_STATUS)
    branch[np.isinf(branch[:, c.RATE_A]), c.RATE_A] = 0
    # pandapower divides by the impedance even of a branch that is switched off.
    branch[(branch[:, c.BR_R] == 0) & (branch[:, c.BR_X] == 0), c.BR_X] = 1e-6
    # The DC power flow from which runpp starts divides by X.
    resistive = branch[:, c.BR_X] == 0
    branch[resistive, c.BR_X] = _MIN_X_PER_R * np.abs(branch[resistive, c.BR_R])
    charging_mvar = _move_charging_off_strong_shifters(net, branch, case)
    from_kv, to_kv = _end_voltages_kv(net, branch)
    ratio, shift, charging = branch[:, [c.TAP, c.SHIFT, c.BR_B]].T
    nominal = np.isin(ratio, [0, 1]) & (shift == 0)
    # pandapower's transformer can draw reactive power in its shunt branch, but cannot supply any.
    is_trafo = np.where(nominal, (ratio == 1) & (charging == 0), _t_section(branch)[1].imag <= 0)
    is_line = nominal & ~is_trafo & (from_kv == to_kv)
    _add_lines(net, branch[is_line])
    _add_trafos(net, branch[is_trafo])
    _add_impedances(net, branch[~is_line & ~is_trafo])
    return charging_mvar


def _move_charging_off_strong_shifters(net: pandapowerNet, branch: np.ndarray, case: Case) -> np.ndarray:
    """runpp's DC start sees the shift of a transformer only, and diverges if it misses a strong one."""
    strong = np.radians(np.abs(branch[:, c.SHIFT])) > _STRONG_SHIFT_PU * np.abs(_series_pu(branch))
    rows = np.flatnonzero(strong & (branch[:, c.BR_B] > 0) & (branch[:, c.BR_STATUS] > 0))
    end_mvar = branch[rows, c.BR_B] / 2 * case.base_mva
    branch[rows, c.BR_B] = 0
    if (rated := branch[rows, c.RATE_A] > 0).any():
        names = [f"branch {start:.0f}-{end:.0f}" for start, end in branch[rows[rated], :2]]
        text = (
            f"The line charging of {rated.sum()} rated phase shifter(s), first {names[0]}, is placed on the "
            "buses. Voltages are exact, and the flows that the ratings limit leave out up to "
            f"{end_mvar[rated].max():.2g} Mvar."
        )
        add_notice(net, case.source, "assumed", names, text)
    buses = np.r_[branch[rows, c.F_BUS], branch[rows, c.T_BUS]]
    return np.column_stack([buses, np.r_[end_mvar / _ratio(branch[rows]) ** 2, end_mvar]])


def _end_voltages_kv(net: pandapowerNet, branch: np.ndarray) -> list[np.ndarray]:
    return [net.bus.vn_kv.loc[branch[:, end].astype(np.int64)].to_numpy() for end in (c.F_BUS, c.T_BUS)]


def _series_pu(branch: np.ndarray) -> np.ndarray:
    return branch[:, c.BR_R] + 1j * branch[:, c.BR_X]


def _t_section(branch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole series impedance and middle admittance of the T that equals each pi section."""
    z, y_end = _series_pu(branch), 0.5j * branch[:, c.BR_B]
    factor = 1 + z * y_end / 2
    return z / factor, 2 * y_end * factor


def _ratio(branch: np.ndarray) -> np.ndarray:
    return np.where(branch[:, c.TAP] == 0, 1.0, branch[:, c.TAP])


def _rated_mva(net: pandapowerNet, branch: np.ndarray) -> np.ndarray:
    return np.where(branch[:, c.RATE_A] > 0, branch[:, c.RATE_A], net.sn_mva)


def _shared_columns(branch: np.ndarray, turned: np.ndarray | bool = False) -> dict[str, Any]:
    low, high = branch[:, c.ANGMIN], branch[:, c.ANGMAX]
    free = (low == 0) & (high == 0)
    low, high = np.where(free | (low <= -360), np.nan, low), np.where(free | (high >= 360), np.nan, high)
    return {
        "name": [f"{start:.0f}-{end:.0f}" for start, end in branch[:, :2].tolist()],
        "in_service": branch[:, c.BR_STATUS] > 0,
        "max_loading_percent": np.where(branch[:, c.RATE_A] > 0, 100.0, np.nan),
        "min_angle_degree": np.where(turned, -high, low),
        "max_angle_degree": np.where(turned, -low, high),
    }


def _add_lines(net: pandapowerNet, branch: np.ndarray) -> None:
    vn_kv = _end_voltages_kv(net, branch)[0]
    base_ohm = vn_kv**2 / net.sn_mva
    rating_mva = branch[:, c.RATE_A]
    columns = {
        "from_bus": branch[:, c.F_BUS],
        "to_bus": branch[:, c.T_BUS],
        "length_km": 1.0,
        "r_ohm_per_km": branch[:, c.BR_R] * base_ohm,
        "x_ohm_per_km": branch[:, c.BR_X] * base_ohm,
        "c_nf_per_km": branch[:, c.BR_B] / base_ohm / (2 * np.pi * net.f_hz) * 1e9,
        "g_us_per_km": 0.0,
        "max_i_ka": np.where(rating_mva > 0, rating_mva / (np.sqrt(3) * vn_kv), _UNRATED_KA),
        "df": 1.0,
        "parallel": 1,
        "type": "ol",
    }
    fill_table(net, "line", len(branch), columns | _shared_columns(branch))


def _add_trafos(net: pandapowerNet, branch: np.ndarray) -> None:
    from_kv, to_kv = _end_voltages_kv(net, branch)
    turned = from_kv < to_kv
    sn_mva = _rated_mva(net, branch)
    z, y = _t_section(branch)
    z_percent, y_mva = 100 * z * sn_mva / net.sn_mva, y * net.sn_mva
    columns = {
        "hv_bus": np.where(turned, branch[:, c.T_BUS], branch[:, c.F_BUS]),
        "lv_bus": np.where(turned, branch[:, c.F_BUS], branch[:, c.T_BUS]),
        "sn_mva": sn_mva,
        "vn_hv_kv": np.maximum(from_kv, to_kv),
        "vn_lv_kv": np.minimum(from_kv, to_kv),
        "vk_percent": np.copysign(np.abs(z_percent), z.imag),  # pandapower gives X the sign of vk
        "vkr_percent": z_percent.real,
        "pfe_kw": 1e3 * y_mva.real + 0.0,
        "i0_percent": 100 * np.abs(y_mva) / sn_mva,
        "shift_degree": np.where(turned, -1, 1) * branch[:, c.SHIFT] + 0.0,
        "parallel": 1,
        "df": 1.0,
    }
    fill_table(
        net, "trafo", len(branch), columns | _tap_changers(branch, turned) | _shared_columns(branch, turned)
    )


def _tap_changers(branch: np.ndarray, turned: np.ndarray) -> dict[str, Any]:
    """A ratio changer at the from bus of each branch that states a ratio."""
    position = np.round((_ratio(branch) - 1) * 100 / _TAP_STEP_PERCENT, 13)
    columns: dict[str, Any] = {
        "tap_changer_type": "Ratio",
        "tap_side": np.where(turned, "lv", "hv"),
        "tap_neutral": 0.0,
        "tap_min": np.minimum(np.floor(position), -_TAP_RANGE_STEPS),
        "tap_max": np.maximum(np.ceil(position), _TAP_RANGE_STEPS),
        "tap_step_percent": _TAP_STEP_PERCENT,
        "tap_pos": position,
    }
    absent: Any = None
    return {name: np.where(branch[:, c.TAP] != 0, values, absent) for name, values in columns.items()}


def _add_impedances(net: pandapowerNet, branch: np.ndarray) -> None:
    """pandapower's impedance is a general two-port, so it can hold any ratio, shift and charging."""
    sn_mva = _rated_mva(net, branch)
    scale = sn_mva / net.sn_mva
    z, y_end = _series_pu(branch) * scale, 0.5j * branch[:, c.BR_B] / scale
    ratio = _ratio(branch)
    tap = ratio * np.exp(1j * np.radians(branch[:, c.SHIFT]))
    z_ft, z_tf = z * tap.conj(), z * tap
    y_from = y_end / ratio**2 + (1 / ratio**2 - 1 / tap.conj()) / z
    y_to = y_end + (1 - 1 / tap) / z
    columns = {
        "from_bus": branch[:, c.F_BUS],
        "to_bus": branch[:, c.T_BUS],
        "rft_pu": z_ft.real,
        "xft_pu": z_ft.imag,
        "rtf_pu": z_tf.real,
        "xtf_pu": z_tf.imag,
        "gf_pu": y_from.real,
        "bf_pu": y_from.imag,
        "gt_pu": y_to.real,
        "bt_pu": y_to.imag,
        "sn_mva": sn_mva,
    }
    fill_table(net, "impedance", len(branch), columns | _shared_columns(branch))
