"""`auto` with valve points, zones and steps at once: `ieee30-rugged`, and random variants of other networks.

    python benchmarks/opf_rugged.py [--seeds 30] [--variants 1] [--variant-seeds 3] [--networks case30 ieee57]

Beside it stand Ipopt on the smooth relaxation followed by rounding, and a long polished search. Exits with
1 unless every seed of `ieee30-rugged` is feasible and within 0.01% of the best of all these.
"""

import argparse
import sys
import warnings

import numpy as np

import eedopf

WITHIN = 1e-4
_LONG_SEARCH = 50_000


def rugged_variant(network: str, seed: int) -> eedopf.Study:
    """Each unit gets valve points, every other a zone over its smooth optimum, and the controls get steps."""
    rng, smooth = np.random.default_rng(seed), eedopf.load_study(network)
    optimum, units = eedopf.solve(smooth, "ipopt"), smooth.units.to_frame()
    low_mw, high_mw, at_mw = (optimum.units[key].to_numpy() for key in ("p_min_mw", "p_max_mw", "p_mw"))
    range_mw, price = high_mw - low_mw, optimum.buses["marginal_price"].median()
    units["valve_f"] = np.pi * rng.uniform(1.5, 4, len(units)) / np.maximum(range_mw, 1.0)
    units["valve_e"] = rng.uniform(0.1, 0.3, len(units)) * price / units["valve_f"]
    start_mw, end_mw = (at_mw + way * rng.uniform(0.02, 0.1, len(units)) * range_mw for way in (-1, 1))
    zoned = (start_mw > low_mw) & (end_mw < high_mw) & (rng.random(len(units)) < 0.5)
    units["zones"] = [f"{a:.2f}-{b:.2f}" * int(z) for a, b, z in zip(start_mw, end_mw, zoned, strict=True)]
    net = smooth.network
    taps = [{"trafo": int(index), "ratio": [0.9, 1.1], "step": 0.0125} for index in net.trafo.index[:8]]
    buses = rng.choice(net.load["bus"].unique(), 4, replace=False).tolist()
    controls = {"taps": taps or False, "shunts": [{"buses": buses, "q_mvar": [0, 12], "step_mvar": 3}]}
    return eedopf.Study(net, units, controls=controls)


def compare(name: str, study: eedopf.Study, seeds: int) -> bool:
    def cost(result: eedopf.Result) -> float:
        return result.objective if result.feasible else np.inf

    costs = np.array([cost(eedopf.solve(study, seed=seed)) for seed in range(seeds)])
    others = [
        cost(eedopf.solve(study, "ipopt")),
        cost(eedopf.solve(study, "mipso", evaluations=_LONG_SEARCH)),
    ]
    near = np.isfinite(costs) & (costs <= min(*costs, *others) * (1 + WITHIN))
    figures = [f"{own:.4f}" if own < np.inf else "infeasible" for own in (min(costs), max(costs), *others)]
    print(f"| {name} | {near.sum()} of {seeds} | {' | '.join(figures)} |", flush=True)
    return bool(near.all())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--variants", type=int, default=1)
    parser.add_argument("--variant-seeds", type=int, default=3)
    parser.add_argument("--networks", nargs="*", default=["ieee14", "case30", "ieee57", "ieee118"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Study | `auto` within 0.01% | Its best | Its worst | `ipopt`, rounded | `mipso`, polished |")
    print("|---|---:|---:|---:|---:|---:|")
    met = not arguments.seeds or compare(
        "`ieee30-rugged`", eedopf.load_study("ieee30-rugged"), arguments.seeds
    )
    for network in arguments.networks:
        for variant in range(arguments.variants):
            compare(
                f"`{network}`, variant {variant}", rugged_variant(network, variant), arguments.variant_seeds
            )
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
