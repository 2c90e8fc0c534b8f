"""Expected costs of wind and sun against quadrature over the weather."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import eedopf
from eedopf.catalog import STUDIES_DIR
from eedopf.errors import DisagreementError
from eedopf.model.renewables import SolarShortage, WindShortage
from eedopf.verify.renewables import expected_cost

THERMAL = pd.DataFrame({"p_min_mw": [0.0], "p_max_mw": 300.0, "cost_c1": 2.0, "cost_c2": 0.004})


def random_unit(seed):
    between = np.random.default_rng(seed).uniform
    row = {"name": "R", "p_min_mw": 0.0, "p_max_mw": between(20, 90), "direct_cost": between(0.5, 2)}
    row |= {"reserve_cost": between(2, 6), "penalty_cost": between(0, 2)}
    if seed % 2:
        row |= {"lognormal_mu": between(4.5, 7), "lognormal_sigma": between(0.2, 1)}
        return row | {"g_std": between(800, 1000), "r_c": between(100, 500)}
    row |= {"weibull_scale": between(5, 14), "weibull_shape": between(0.8, 4)}
    return row | {
        "v_in": between(1, 4) * (seed % 4 > 0),
        "v_rated": between(10, 16),
        "v_out": between(16, 25),
    }


def by_quadrature(row, p_mw):
    share = p_mw / row["p_max_mw"]
    if "v_in" in row:
        weather = stats.weibull_min(row["weibull_shape"], scale=row["weibull_scale"])
        ramp = row["v_in"], row["v_rated"]
        kinks = [*ramp, row["v_out"], np.interp(share, [0, 1], ramp)]

        def available(v):
            return np.interp(v, ramp, [0, 1]) * (v <= row["v_out"])

        def density(v):
            k, c = row["weibull_shape"], row["weibull_scale"]
            return k / c * (v / c) ** (k - 1) * np.exp(-((v / c) ** k))
    else:
        mu, sigma, g_std, r_c = (row[key] for key in ("lognormal_mu", "lognormal_sigma", "g_std", "r_c"))
        weather = stats.lognorm(sigma, scale=np.exp(mu))
        kinks = [r_c, share * g_std, np.sqrt(share * g_std * r_c)]

        def available(g):
            return g * g / (g_std * r_c) if g < r_c else g / g_std

        def density(g):
            return np.exp(-((np.log(g) - mu) ** 2) / (2 * sigma**2)) / (g * sigma * np.sqrt(2 * np.pi))

    def cost(at):
        short_mw = p_mw - row["p_max_mw"] * available(at)
        return density(at) * max(row["reserve_cost"] * short_mw, -row["penalty_cost"] * short_mw)

    edges = np.unique([0, *kinks, *weather.isf([0.5, 1e-3, 1e-7, 1e-14])])
    return row["direct_cost"] * p_mw + sum(quad(cost, *edges[k : k + 2])[0] for k in range(len(edges) - 1))


def study_of(row):
    return eedopf.Study(units=THERMAL, renewables=pd.DataFrame([row]), demand_mw=150)


@pytest.mark.parametrize("seed", range(10))
def test_the_search_and_the_verdict_price_a_unit_as_quadrature_does(seed):
    row = random_unit(seed)
    curves = study_of(row).units.cost
    for p_mw in row["p_max_mw"] * np.array([0, 0.03, 0.4, 1]):
        expected = pytest.approx(by_quadrature(row, p_mw), rel=1e-7)
        assert curves(np.array([0, p_mw]))[1] == expected
        assert expected_cost(row, p_mw) == expected


@pytest.mark.parametrize("seed", range(4))
def test_each_kind_of_method_finds_the_optimum_and_the_bound_holds(seed):
    row = random_unit(seed)
    best = minimize_scalar(
        lambda p_mw: by_quadrature(row, p_mw) + 2 * (150 - p_mw) + 0.004 * (150 - p_mw) ** 2,
        bounds=(0, row["p_max_mw"]),
    ).fun
    for method in ("auto", "lagrange", "ipopt", "pso"):
        result = eedopf.solve(study_of(row), method, evaluations=300)
        assert result.feasible and result.objective == pytest.approx(best, rel=1e-6)
        assert best * (1 - 1e-5) <= result.lower_bound <= best * (1 + 1e-8)


@pytest.mark.parametrize("term", [WindShortage, SolarShortage])
def test_the_verdict_catches_a_wrong_expectation(term, monkeypatch):
    mean_mw = term.mean_mw
    monkeypatch.setattr(term, "mean_mw", lambda self: 1.01 * mean_mw(self))
    with pytest.raises(DisagreementError):
        eedopf.solve(eedopf.load_study("example-wind-solar"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("8.5", "-1", "row 2, column 'weibull_scale': -1 is not valid. It must be above 0"),
        ("2.1", "0", "row 2, column 'weibull_shape': 0 is not valid"),
        ("3.5,13", "14,13", "row 2, column 'v_rated': 13 is not valid. It must be above v_in"),
        ("0.5,", "0,", "row 3, column 'lognormal_sigma': 0 is not valid"),
        ("6.1", "600", "row 3, column 'lognormal_mu': 600 is not valid. It must be the mean of ln G"),
        ("24,", "24,6", "row 2, column 'weibull_scale': give the columns of wind or those of sun"),
        ("1000", "", "row 3, column 'g_std': it is empty"),
    ],
)
def test_a_bad_parameter_is_named_by_file_and_row(cli, tmp_path, old, new, message):
    text = (STUDIES_DIR / "example-wind-solar" / "renewables.csv").read_text()
    (tmp_path / "mine.csv").write_text(text.replace(old, new))
    done = cli("run", "example-wind-solar", "--set", "renewables=mine.csv")
    assert done.status == 2 and f"mine.csv: {message}" in " ".join(done.err.split())
    assert "units.csv" not in done.err
