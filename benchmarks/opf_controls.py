"""The 57-bus and 118-bus set-ups of Biswas et al. (2018), solved by `auto`.

    python benchmarks/opf_controls.py [--seeds 3] [--data FOLDER]

The set-ups rate each branch at its from end. eedopf holds both ends, which is the stricter problem.
Exits with 1 if `auto` is infeasible, or above 41666.01 on 57 buses.
"""

import argparse
import json
import sys
import warnings
from pathlib import Path

import numpy as np

import eedopf
from eedopf.io.matpower.convert import net_from_case

DATA = Path(__file__).resolve().parents[2] / "shared" / "benchmarks"
TARGETS = {"ieee57_opf": 41666.01, "ieee118_opf": np.inf}
_P_MAX, _P_MIN, _RATIO = 8, 9, 8


def controlled_study(path: Path) -> eedopf.Study:
    data = json.loads(path.read_text(encoding="utf-8"))
    bus, gen, branch = (np.array(data[key], float) for key in ("bus", "gen", "branch"))
    taps, shunts, voltages = {}, [], set()
    for kind, place, low, high in data["controls"]:
        if kind == "pg_mw":
            gen[np.ix_(gen[:, 0] == place, [_P_MIN, _P_MAX])] = low, high
        elif kind == "vg_pu":
            voltages.add((low, high))
        elif kind == "shunt_mvar":
            shunts.append({"buses": [place], "q_mvar": [low, high]})
        else:
            row = branch[place - 1]
            row[_RATIO] = (
                1.01 if row[_RATIO] in (0, 1) else row[_RATIO]
            )  # so that it is read as a transformer
            taps[*row[:2]] = {"from_bus": int(row[0]), "to_bus": int(row[1]), "ratio": [low, high]}
    (voltage,) = voltages
    gencost = [[2, 0, 0, 3, *own] for own in zip(data["c2"], data["c1"], data["c0"], strict=True)]
    case = {
        "baseMVA": data["base_mva"],
        "bus": bus,
        "gen": gen,
        "branch": branch,
        "gencost": np.array(gencost),
    }
    controls = {
        "voltage": voltage,
        "taps": list(taps.values()),
        "shunts": shunts,
        "remove_fixed_shunts": True,
    }
    return eedopf.Study(net_from_case(case, path.name), controls=controls)


def _row(name: str, method: str, results: list[eedopf.Result]) -> str:
    costs = [result.objective for result in results if result.feasible]
    figures = [f"{pick(costs):.3f}" if costs else "none" for pick in (min, np.median)]
    cells = [f"`{name}`", len(results[0].controls), method, f"{len(costs)} of {len(results)}", *figures]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--data", type=Path, default=DATA)
    arguments = parser.parse_args()
    if not arguments.data.is_dir():
        parser.error(f"{arguments.data} is missing. Give --data the folder that holds ieee57_opf.json.")
    warnings.simplefilter("ignore")
    print(
        "| Set-up | Controls | Method | Feasible | Best, $/h | Median, $/h |\n|---|---:|---|---:|---:|---:|"
    )
    seeds, met = range(arguments.seeds), True
    for name, target in TARGETS.items():
        study = controlled_study(arguments.data / f"{name}.json")
        results = [eedopf.solve(study, seed=seed) for seed in seeds]
        met &= all(result.feasible and result.objective <= target for result in results)
        print(_row(name, "`auto`", results), flush=True)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
