"""The unit table's columns, and the text forms of its list-valued cells."""

import re
import unicodedata

TEXT_COLUMNS = ("name", "area", "element", "zones", "cost_points", "fuels")
RENEWABLE_PRICES = ("direct_cost", "reserve_cost", "penalty_cost")
WIND_COLUMNS = ("weibull_scale", "weibull_shape", "v_in", "v_rated", "v_out")
SOLAR_COLUMNS = ("lognormal_mu", "lognormal_sigma", "g_std", "r_c")
STORAGE_COLUMNS = (
    "max_e_mwh",
    "min_e_mwh",
    "soc_percent",
    "end_soc_percent",
    "efficiency_percent",
    "charge_efficiency_percent",
    "discharge_efficiency_percent",
)
NUMBER_COLUMNS = (
    "bus",
    "element_index",
    "p_min_mw",
    "p_max_mw",
    "q_min_mvar",
    "q_max_mvar",
    "valve_e",
    "valve_f",
    "p_prev_mw",
    "ramp_up_mw",
    "ramp_down_mw",
    *STORAGE_COLUMNS,
    *RENEWABLE_PRICES,
    *WIND_COLUMNS,
    *SOLAR_COLUMNS,
)
ELEMENTS = ("ext_grid", "gen", "sgen", "load", "storage")
COST_CURVES = ("cost", "q_cost")
# Names that usually, but not always, mean one coefficient. They are suggested, and never read.
COST_HINTS = {
    **dict.fromkeys(("no_load_cost", "fixed_cost", "constant_cost", "stand_by_cost"), "cost_c0"),
    **dict.fromkeys(("marginal_cost", "linear_cost", "variable_cost", "incremental_cost"), "cost_c1"),
    **dict.fromkeys(("quadratic_cost", "marginal_cost_quadratic"), "cost_c2"),
}

# `<curve>_c2`, `<curve>_exp_coef`: the curve is the cost, the reactive cost, or else a pollutant.
CURVE_COLUMN = re.compile(r"(?P<curve>[^\W\d_]\w*?)_(?:c(?P<power>1?\d)|exp_coef|exp_rate)")

# `a`, `b_i`, `gamma`, `c1`, `nox_a`: a coefficient whose power of P differs from paper to paper.
LETTER_COLUMN = re.compile(
    r"((\w*cost|fuel|emissions?|[ns]ox|[cs]o2)_)?"
    r"([a-f]|alpha|beta|gamma|delta|eta|zeta|xi|lambda|[\u03b1-\u03c9])(_?i|_?\d)?"
)

_UNSIGNED = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"


def plain_name(text: str) -> str:
    """A column's or a pollutant's name as the package spells it: `NOx` is nox, and `PM2.5` is pm2_5."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", text).lower()).strip("_")


def parse_pairs(text: str, joint: str) -> list[tuple[float, float]] | None:
    """Reads `210-240 350-380` or `0:0 50:900`; None if the text is anything else."""
    pair = re.compile(rf"[\s;]*(-?{_UNSIGNED})\s*{joint}\s*(-?{_UNSIGNED})(?=[\s;]|$)")
    pairs, position, text = [], 0, text.rstrip("; \t")
    while position < len(text):
        if not (match := pair.match(text, position)):
            return None
        pairs.append((float(match[1]), float(match[2])))
        position = match.end()
    return pairs


def format_pairs(pairs: list[tuple[float, float]], joint: str) -> str:
    return " ".join(f"{float(first)!r}{joint}{float(second)!r}" for first, second in pairs)
