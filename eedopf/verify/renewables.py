"""The expected cost of a wind or solar unit, by integrating its definition over the weather."""

import math
from itertools import pairwise

from scipy.integrate import quad

from eedopf.verify.rows import Row, number

_FAR_SCORE = 20.0


def expected_cost(row: Row, p_mw: float) -> float:
    rated_mw = row["p_max_mw"]
    if math.isnan(p_mw):
        return math.nan

    def cost(available_mw: float) -> float:
        short_mw = p_mw - available_mw
        return short_mw * (row["reserve_cost"] if short_mw > 0 else -row["penalty_cost"])

    if math.isfinite(number(row, "weibull_scale")):
        # Integrated over the probability that a speed is exceeded, in which the density is 1.
        v_in, v_rated, v_out, scale, shape = (
            row[key] for key in ("v_in", "v_rated", "v_out", "weibull_scale", "weibull_shape")
        )

        def integrand(at: float) -> float:
            return cost(rated_mw * (scale * (-math.log(at)) ** (1 / shape) - v_in) / (v_rated - v_in))

        speeds = v_in, v_in + (v_rated - v_in) * min(max(p_mw / rated_mw, 0), 1), v_rated, v_out
        *edges, storm = (math.exp(-((speed / scale) ** shape)) for speed in speeds)
        steady = cost(0.0) * (1 - edges[0] + storm) + cost(rated_mw) * (edges[-1] - storm)
    else:
        mu, sigma, g_std, r_c = (row[key] for key in ("lognormal_mu", "lognormal_sigma", "g_std", "r_c"))

        def integrand(at: float) -> float:
            g = math.exp(mu + sigma * at)
            return (
                cost(rated_mw * g / g_std * min(g / r_c, 1.0))
                * math.exp(-at * at / 2)
                / math.sqrt(2 * math.pi)
            )

        needed = max(p_mw, 1e-12) * g_std / rated_mw
        kinks = ((math.log(g) - mu) / sigma for g in (r_c, needed, math.sqrt(needed * r_c)))
        edges, steady = [-_FAR_SCORE, 0.0, _FAR_SCORE, *(at for at in kinks if abs(at) < _FAR_SCORE)], 0.0
    pieces = [(low, high) for low, high in pairwise(sorted(edges)) if high - low > 1e-15]
    varying = sum(
        quad(integrand, low, high, epsabs=1e-10, epsrel=1e-10, limit=200, full_output=True)[0]
        for low, high in pieces
    )
    return float(row["direct_cost"] * p_mw + steady + varying)
