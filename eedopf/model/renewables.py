"""Wind and solar units. One that is scheduled at S, and has W available, is expected to cost

    direct S + reserve E[max(S - W, 0)] + penalty E[max(W - S, 0)]
    = (direct - penalty) S + penalty E[W] + (reserve + penalty) E[max(S - W, 0)]

after Hetzer, Yu and Bhattarai (2008). The expected shortage is convex, and has a closed form.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from eedopf.errors import raise_faults
from eedopf.model.arrays import Floats, column
from eedopf.model.curves import Curves
from eedopf.model.terms import Term
from eedopf.model.unit_checks import RawTable
from eedopf.model.unit_columns import RENEWABLE_PRICES, SOLAR_COLUMNS, WIND_COLUMNS, plain_name

_TINY = 1e-12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


@dataclass(frozen=True, eq=False)
class WindShortage(Term):
    """Weibull wind speed. Power rises linearly from `v_in` to `v_rated`, and stops above `v_out`."""

    rated_mw: Floats
    scale: Floats
    shape: Floats
    v_in: Floats
    v_rated: Floats
    v_out: Floats

    def mean_mw(self) -> Floats:
        return self.rated_mw - self._shortage_mw(self.rated_mw)

    def value(self, x: Floats) -> Floats:
        return self.size * (
            self._shortage_mw(np.clip(x, 0.0, self.rated_mw)) + np.maximum(x - self.rated_mw, 0.0)
        )

    def slope(self, x: Floats, piece_at: Floats) -> Floats:
        return self.size * (1 + self._exceeded(self.v_out) - self._exceeded(self._speed(x)))

    def curvature(self, x: Floats) -> Floats:
        speed = self._speed(x)
        density = self.shape / speed * (speed / self.scale) ** self.shape * self._exceeded(speed)
        return self.size * density * (self.v_rated - self.v_in) / self.rated_mw

    def curvature_bound(self, low: Floats, high: Floats, extreme: np.ufunc) -> Floats:
        mode = self.scale * np.maximum(1 - 1 / self.shape, 0.0) ** (1 / self.shape)
        peak_mw = np.clip(self.rated_mw * (mode - self.v_in) / (self.v_rated - self.v_in), low, high)
        return extreme(super().curvature_bound(low, high, extreme), self.curvature(peak_mw))

    def expression(self, x: Any, piece: list[Any], algebra: Any) -> Any:
        """A solver has no incomplete gamma function. Gauss-Legendre quadrature of the slope is as exact."""
        c, found = algebra.constant, algebra.constant(1 + self._exceeded(self.v_out))
        for node, weight in zip((_NODES + 1) / 2, _WEIGHTS / 2, strict=True):
            speed = c(self.v_in) + c(node * (self.v_rated - self.v_in) / self.rated_mw) * x
            found -= weight * algebra.exp(-((algebra.fmax(speed, _TINY) / c(self.scale)) ** c(self.shape)))
        return c(self.size) * x * found

    def _speed(self, p_mw: Floats) -> Floats:
        return np.maximum(
            self.v_in + (self.v_rated - self.v_in) * np.clip(p_mw / self.rated_mw, 0.0, 1.0), _TINY
        )

    def _exceeded(self, speed: Floats) -> Floats:
        return np.exp(-((speed / self.scale) ** self.shape))

    def _shortage_mw(self, p_mw: Floats) -> Floats:
        from scipy.special import gamma, gammainc

        start, end = (
            gammainc(1 / self.shape, (v / self.scale) ** self.shape) for v in (self.v_in, self._speed(p_mw))
        )
        blowing = self.scale * gamma(1 + 1 / self.shape) * (end - start) / (self.v_rated - self.v_in)
        return p_mw * (1 + self._exceeded(self.v_out)) - self.rated_mw * blowing


@dataclass(frozen=True, eq=False)
class SolarShortage(Term):
    """Lognormal irradiance G. Power is rated G^2 / (g_std r_c) up to `r_c`, then rated G / g_std."""

    rated_mw: Floats
    mu: Floats
    sigma: Floats
    g_std: Floats
    r_c: Floats

    def mean_mw(self) -> Floats:
        return self._mean_below_mw(np.full(len(self.mu), np.inf), _numpy())

    def value(self, x: Floats) -> Floats:
        return self.expression(x, [], _numpy())

    def slope(self, x: Floats, piece_at: Floats) -> Floats:
        return self.size * _normal(self._score(x, _numpy()), _numpy())

    def curvature(self, x: Floats) -> Floats:
        dim, bright = (self._density(x, *branch) for branch in self._branches())
        return np.where(x < self.rated_mw * self.r_c / self.g_std, dim, bright)

    def curvature_bound(self, low: Floats, high: Floats, extreme: np.ufunc) -> Floats:
        if extreme is np.minimum:
            return np.zeros(low.shape)
        peaks = (
            self._density(np.clip(np.exp(mu - sigma**2), low, high), mu, sigma)
            for mu, sigma in self._branches()
        )
        return np.maximum(*peaks)

    def expression(self, x: Any, piece: list[Any], algebra: Any) -> Any:
        score = self._score(x, algebra)
        return algebra.constant(self.size) * (
            x * _normal(score, algebra) - self._mean_below_mw(score, algebra)
        )

    def _branches(self) -> list[tuple[Floats, Floats]]:
        """On either side of `r_c` the power is lognormal too, with this mu and sigma."""
        per_g = np.log(self.rated_mw / self.g_std)
        return [(2 * self.mu + per_g - np.log(self.r_c), 2 * self.sigma), (self.mu + per_g, self.sigma)]

    def _density(self, p_mw: Floats, mu: Floats, sigma: Floats) -> Floats:
        p_mw = np.maximum(p_mw, _TINY)
        return (
            self.size
            * np.exp(-(((np.log(p_mw) - mu) / sigma) ** 2) / 2)
            / (p_mw * sigma * np.sqrt(2 * np.pi))
        )

    def _score(self, p_mw: Any, algebra: Any) -> Any:
        """The standard score of the irradiance that gives this power."""
        log_mw, c = algebra.log(algebra.fmax(p_mw, _TINY)), algebra.constant
        return algebra.fmax(*((log_mw - c(mu)) / c(sigma) for mu, sigma in self._branches()))

    def _mean_below_mw(self, score: Any, algebra: Any) -> Any:
        """E[W], counting only irradiance below this score."""
        c, knee = algebra.constant, algebra.constant((np.log(self.r_c) - self.mu) / self.sigma)
        (dim_mw, dim_shift), (bright_mw, shift) = (
            (c(np.exp(mu + s**2 / 2)), c(s)) for mu, s in self._branches()
        )
        bright = _normal(algebra.fmax(score, knee) - shift, algebra) - _normal(knee - shift, algebra)
        return dim_mw * _normal(algebra.fmin(score, knee) - dim_shift, algebra) + bright_mw * bright


def _numpy() -> Any:
    from scipy.special import erf

    return SimpleNamespace(constant=np.asarray, log=np.log, erf=erf, fmin=np.minimum, fmax=np.maximum)


def _normal(score: Any, algebra: Any) -> Any:
    return (1 + algebra.erf(score / np.sqrt(2))) / 2


def renewable_curves(table: pd.DataFrame, source: object, labels: Sequence[str]) -> Curves:
    """The expected costs of a checked unit table's wind and solar units; 0 for the others."""
    direct, reserve, penalty = (column(table, key, 0.0) for key in RENEWABLE_PRICES)
    raise_faults(source, [f"{labels[row]}, column '{key}': {text}" for row, key, text in _faults(table)])
    terms, mean_mw = [], np.zeros(len(table))
    # The stand-ins keep the formulas finite for units of another kind.
    for kind, keys, stand_ins in (
        (WindShortage, WIND_COLUMNS, (1, 1, 1, 2, 3)),
        (SolarShortage, SOLAR_COLUMNS, (1, 1, 2, 1)),
    ):
        if (chosen := np.isfinite(column(table, keys[0]))).any():
            parameters = (column(table, key, value) for key, value in zip(keys, stand_ins, strict=True))
            terms.append(
                kind(
                    (reserve + penalty) * chosen,
                    np.where(chosen, column(table, "p_max_mw"), 1.0),
                    *parameters,
                )
            )
            mean_mw += chosen * terms[-1].mean_mw()
    return Curves.of(np.column_stack([penalty * mean_mw, direct - penalty]), *terms)


def derated(cells: dict[str, Any], most_mw: float) -> tuple[dict[str, float], float]:
    """The cells of a plant rated at `most_mw`, and a constant, which together cost what this one does.

    Up to that output the two have the same power curve, and so the same expected shortage. Only the mean
    of what is available differs.
    """
    share = most_mw / cells["p_max_mw"]
    if share < 1e-9:
        changes = {key: np.nan for key in (*RENEWABLE_PRICES, *WIND_COLUMNS, *SOLAR_COLUMNS) if key in cells}
    elif np.isfinite(cells.get("v_in", np.nan)):
        changes = {"v_rated": cells["v_in"] + share * (cells["v_rated"] - cells["v_in"])}
    else:
        g_std = max(share * cells["g_std"], np.sqrt(share * cells["g_std"] * cells["r_c"]))
        changes = {"g_std": g_std, "r_c": min(cells["r_c"], g_std)}
    both = pd.DataFrame([cells, cells | changes | {"p_max_mw": most_mw}]).assign(p_min_mw=0.0)
    before, after = renewable_curves(both, cells["name"], ["", ""])(np.zeros(2))
    return changes, float(before - after)


def _faults(table: pd.DataFrame) -> Iterator[tuple[int, str, str]]:
    for row, cells in enumerate(table.to_dict("records")):
        given = {key for key, value in cells.items() if not pd.isna(value)}
        kinds = [keys for keys in (WIND_COLUMNS, SOLAR_COLUMNS) if given & set(keys)]
        if len(kinds) != 1:
            if kinds or given & set(RENEWABLE_PRICES):
                yield (
                    row,
                    "weibull_scale",
                    "give the columns of wind or those of sun, and leave the others empty.",
                )
        elif missing := [key for key in (*RENEWABLE_PRICES, *kinds[0]) if key not in given]:
            yield from ((row, key, "it is empty. Give its value.") for key in missing)
        else:
            rules = [(key, cells[key] >= 0, "0 or more") for key in (*RENEWABLE_PRICES[1:], "p_min_mw")]
            rules.append(("p_max_mw", 0 < cells["p_max_mw"] < np.inf, "the rated power, above 0"))
            if kinds[0] is WIND_COLUMNS:
                scale, shape, v_in, v_rated, v_out = (cells[key] for key in WIND_COLUMNS)
                rules += [
                    ("weibull_scale", scale > 0, "above 0"),
                    ("weibull_shape", 0.1 <= shape <= 50, "from 0.1 to 50"),
                ]
                rules += [
                    ("v_in", v_in >= 0, "0 or more"),
                    ("v_rated", v_in < v_rated <= v_out, "above v_in, and at most v_out"),
                ]
            else:
                mu, sigma, g_std, r_c = (cells[key] for key in SOLAR_COLUMNS)
                rules += [
                    ("lognormal_mu", abs(mu) <= 20, "the mean of ln G, such as 6"),
                    ("g_std", g_std > 0, "above 0"),
                ]
                rules += [
                    ("lognormal_sigma", 0 < sigma <= 3, "that of ln G: above 0, and at most 3"),
                    ("r_c", 0 < r_c <= g_std, "above 0, and at most g_std"),
                ]
            yield from (
                (row, key, f"{cells[key]:g} is not valid. It must be {rule}.")
                for key, holds, rule in rules
                if not holds
            )


def renewable_table(renewables: RawTable) -> RawTable:
    """The wind and solar units as a unit table."""
    frame = renewables.frame.rename(columns=lambda name: plain_name(str(name))).reset_index(drop=True)
    unpriced = np.flatnonzero(frame.reindex(columns=RENEWABLE_PRICES).isna().all(axis=1)).tolist()
    faults = [
        f"{renewables.labels[row]}, column 'direct_cost': it is empty. Give its value." for row in unpriced
    ]
    frame = frame.assign(cost_c0=frame.get("cost_c0", 0.0))
    return renewables._replace(frame=frame, faults=[*renewables.faults, *faults])


def with_renewables(units: RawTable, renewables: RawTable) -> RawTable:
    """The unit table, then the wind and solar units. They replace any that it has."""
    kept = units.frame.reindex(columns=RENEWABLE_PRICES).isna().all(axis=1).to_numpy()
    tables = units.frame[kept], renewables.frame
    costs = {"cost_c0", "cost_c1", "cost_c2"} & {*units.frame, *renewables.frame}
    joined = pd.concat(
        [table.assign(**dict.fromkeys(sorted(costs - {*table}), 0.0)) for table in tables], ignore_index=True
    )
    labels = [
        *np.array(units.labels)[kept],
        *(f"{label} of {renewables.source}" for label in renewables.labels),
    ]
    return RawTable(joined, f"{units.source} with {renewables.source}", labels)
