"""Seeded random fleets of every kind, for the dispatch benchmarks and tests."""

from collections.abc import Collection
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from eedopf.model.study import Study
from eedopf.problem.problem import Problem

CURVES = ("valves", "zones", "ramps", "cubic", "linear", "concave", "points", "twins")
SYSTEM = ("kron", "indefinite", "areas", "tie_minima", "cap")
OBJECTIVES = ("cost", "cost", "emission", "combined", "loss")


def random_study(
    seed: int, count: int, features: Collection[str], objective: str = "cost", areas: int = 2
) -> Study:
    """A study that has a feasible dispatch: its demands and its cap are read off a random one."""
    rng = np.random.default_rng(seed)
    table = _units(rng, count, features)
    tied = "areas" in features or "tie_minima" in features
    table["area"] = [str(unit % areas) if tied else "" for unit in range(count)]
    loose = Study(units=table.drop(columns="area"), demand_mw=1.0).units
    share = rng.uniform(0.15, 0.85) + rng.uniform(-0.15, 0.15, count)
    p_mw = loose.lowest_mw + share * (loose.highest_mw - loose.lowest_mw)
    for unit, segments in enumerate(loose.segments_mw):
        p_mw[unit] = min((np.clip(p_mw[unit], *own) for own in segments), key=lambda at: abs(at - p_mw[unit]))
    lossy = "kron" in features or "indefinite" in features or objective == "loss"
    sections: dict[str, dict[str, Any]] = {}
    for name in sorted(set(table["area"])):
        own_mw = p_mw[table["area"] == name]
        losses = _losses(rng, own_mw, "indefinite" in features) if lossy else {}
        loss_mw = own_mw @ losses["b"] @ own_mw + own_mw @ losses["b0"] if lossy else 0.0
        sections[name] = {"demand_mw": own_mw.sum() - loss_mw} | {k: v.tolist() for k, v in losses.items()}
    model = {"model": "kron" if lossy else "none"}
    if tied:
        settings: dict[str, Any] = {
            "losses": model,
            "areas": [{"name": name} | section for name, section in sections.items()],
            "ties": [_tie(rng, *ends, "tie_minima" in features) for ends in permutations(sections, 2)],
        }
    else:
        table = table.drop(columns="area")
        settings = {"demand_mw": sections[""].pop("demand_mw"), "losses": model | sections[""]}
    study = Study(units=table, objective={"minimize": objective, "price_penalty": 3.0}, **settings)
    if "cap" not in features:
        return study
    capped = "emission" if objective in ("cost", "combined") else "cost"
    if lossy and objective != "loss" and rng.random() < 0.3:
        capped = "loss"
    problem = Problem(study)
    x = np.append(p_mw, np.zeros(len(problem.lower) - count))
    reading = float(problem.evaluate(x).measure(capped)[0])
    return study.replace({"limits.caps": {capped: reading}})


def _units(rng: np.random.Generator, count: int, features: Collection[str]) -> pd.DataFrame:
    def some(feature: str, share: float) -> np.ndarray:
        return (rng.random(count) < share) & (feature in features)

    low = rng.uniform(10, 150, count).round()
    span = rng.uniform(40, 400, count).round()
    c1, c2 = rng.uniform(7, 11, count), 10 ** rng.uniform(-3.7, -2, count)
    c2 = np.where(some("linear", 0.6), 0.0, np.where(some("concave", 0.5), -c2 / 3, c2))
    valves, ramped = some("valves", 0.9), some("ramps", 0.7)
    table = pd.DataFrame(
        {
            "p_min_mw": low,
            "p_max_mw": low + span,
            "cost_c0": rng.uniform(100, 600, count),
            "cost_c1": c1,
            "cost_c2": c2,
            "cost_c3": some("cubic", 0.8) * rng.uniform(-1 if "concave" in features else 0, 1, count) * 5e-6,
            "valve_e": valves * rng.uniform(20, 300, count),
            "valve_f": valves * rng.uniform(0.03, 0.09, count),
            "p_prev_mw": np.where(ramped, low + span * rng.uniform(0.2, 0.8, count), np.nan),
            "ramp_up_mw": np.where(ramped, span * rng.uniform(0.2, 0.6, count), np.nan),
            "ramp_down_mw": np.where(ramped, span * rng.uniform(0.2, 0.6, count), np.nan),
            "nox_c0": rng.uniform(40, 80, count),
            "nox_c1": rng.uniform(-0.5, 0.3, count),
            "nox_c2": rng.uniform(0.002, 0.005, count),
            "nox_exp_coef": rng.uniform(0.1, 0.5, count),
            "nox_exp_rate": rng.uniform(1, 5, count) / (low + span),
        }
    )
    zones, points = [""] * count, [""] * count
    for unit in np.flatnonzero(some("zones", 0.8)):
        starts = np.array([0.1, 0.4, 0.7]) + rng.uniform(0, 0.08, 3)
        edges = low[unit] + span[unit] * np.column_stack([starts, starts + rng.uniform(0.03, 0.2, 3)])
        zones[unit] = " ".join(f"{start:.1f}-{end:.1f}" for start, end in edges[: rng.integers(1, 4)])
    for unit in np.flatnonzero(some("points", 0.7)):
        p_mw, slopes = low[unit] + span[unit] * np.array([0, 0.3, 0.55, 1]), rng.uniform(0, 4, 3)
        slopes = slopes if "concave" in features else np.sort(slopes)
        cost = np.append(0.0, np.cumsum(slopes * np.diff(p_mw)))
        points[unit] = " ".join(f"{at:.3f}:{value:.3f}" for at, value in zip(p_mw, cost, strict=True))
    table["zones"], table["cost_points"] = zones, points
    if "twins" in features:
        table = table.iloc[rng.integers(0, count // 3 + 1, count)].reset_index(drop=True)
    return table


def _losses(rng: np.random.Generator, p_mw: np.ndarray, indefinite: bool) -> dict[str, np.ndarray]:
    """About 3% of the output."""
    count = len(p_mw)
    root = rng.normal(0.3, 1.0, (count, count))
    b = root @ root.T / count
    if indefinite:
        b = np.abs(rng.normal(0, 1, (count, count))) * (1 - 0.8 * np.eye(count))
    b *= 0.03 * p_mw.sum() / max(p_mw @ b @ p_mw, p_mw @ np.abs(b) @ p_mw / 2)
    return {"b": (b + b.T) / 2, "b0": rng.uniform(-1e-3, 1e-3, count)}


def _tie(rng: np.random.Generator, start: str, end: str, has_minimum: bool) -> dict[str, Any]:
    most_mw = rng.uniform(20, 120)
    return {
        "from_area": start,
        "to_area": end,
        "min_mw": has_minimum * most_mw * rng.uniform(0.2, 0.9),
        "max_mw": most_mw,
        "loss_ratio": rng.uniform(0, 0.06),
    }
