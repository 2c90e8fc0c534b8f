"""`auto` on published cases: the L-index, weighted sums, several fuels, wind and sun, reactive dispatch.

    python benchmarks/further_objectives.py [--seeds 10] [--only TEXT] [--data FOLDER]

Prints a Markdown table. Exits with 1 unless every seed is feasible and at most 3e-5 above the best known.
"""

import argparse
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import eedopf
from eedopf.model.arrays import Net

DATA = Path(__file__).resolve().parents[2] / "shared" / "benchmarks"
WITHIN = 3e-5
_TAPPED_LINES = {
    "biswas30": (11, 12, 15, 36),
    "orpd30": (11, 12, 15, 36),
    "orpd57": (19, 20, 31, 35, 36, 37, 41, 46, 54, 58, 59, 65, 66, 71, 73, 76, 80),
}
_SHUNTS = {"orpd30": ([10, 12, 15, 17, 20, 21, 23, 24, 29], 5), "orpd57": ([18, 25, 53], 20)}


def without_valves(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns=["valve_e", "valve_f"])


def tapped_network(data: Path, name: str) -> tuple[Net, pd.DataFrame]:
    """Also the ends of its transformers. The tables leave the tap empty where it is nominal."""
    lines = pd.read_csv(data / name / "lines.csv")
    tapped = lines["name"].isin(_TAPPED_LINES[name])
    lines["tap"] = lines["tap"].mask(tapped, lines["tap"].fillna(1.0))
    with tempfile.TemporaryDirectory() as folder:
        lines.to_csv(Path(folder, "lines.csv"), index=False)
        shutil.copy(data / name / "buses.csv", folder)
        return eedopf.load_network(folder), lines.loc[tapped, ["from_bus", "to_bus"]].drop_duplicates()


def reactive_dispatch(data: Path, name: str, objective: str) -> eedopf.Study:
    net, ends = tapped_network(data, name)
    buses, most_mvar = _SHUNTS[name]
    controls = {
        "p": False,
        "voltage": [0.95, 1.10],
        "taps": [row | {"ratio": [0.9, 1.1], "step": 0.02} for row in ends.to_dict("records")],
        "shunts": [{"buses": buses, "q_mvar": [0, most_mvar], "step_mvar": 0.2}],
    }
    return eedopf.Study(net, objective=objective, controls=controls)


def cases(data: Path) -> Iterator[tuple[str, eedopf.Study, float]]:
    """Each study, with the best value known."""
    fuels = pd.read_csv(data / "multifuel10" / "fuels.csv")
    yield "`multifuel10`", eedopf.Study(fuels=without_valves(fuels), demand_mw=2700), 623.8092
    yield "`multifuel10`, valve points", eedopf.Study(fuels=fuels, demand_mw=2700), 623.8266

    net, units = tapped_network(data, "biswas30")[0], eedopf.load_units(data / "biswas30" / "units.csv")
    controls = eedopf.load_study("ieee30-opf").settings.controls.model_dump()
    weighted = {"minimize": "weighted", "weights": {"cost": 1, "voltage_deviation": 100}}
    for title, table, more, best in (
        ("L-index", without_valves(units), {"objective": "l_index"}, 0.13628),
        ("loss", without_valves(units), {"objective": "loss"}, 3.08388),
        ("valve points", units, {}, 832.0690),
        ("cost + 100 voltage deviation", without_valves(units), {"objective": weighted}, 813.1097),
        ("fuels", without_valves(units), {"fuels": pd.read_csv(data / "biswas30" / "fuels.csv")}, 646.4006),
    ):
        yield f"`biswas30`, {title}", eedopf.Study(net, table, controls=controls, **more), best

    folder = data / "windsolar30"
    tables = {"units": folder / "thermal_units.csv", "renewables": folder / "renewable_units.csv"}
    yield "`windsolar30`", eedopf.load_study(folder, tables | {"controls.voltage": [0.95, 1.10]}), 782.2775

    for name, values in (("orpd30", (4.4128, 0.090801)), ("orpd57", (18.400, 0.62632))):
        for objective, best in zip(("loss", "voltage_deviation"), values, strict=True):
            yield f"`{name}`, {objective.replace('_', ' ')}", reactive_dispatch(data, name, objective), best


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", default="")
    parser.add_argument("--data", type=Path, default=DATA)
    arguments, met = parser.parse_args(), True
    warnings.simplefilter("ignore")
    print("| Study | Best known | Seeds that reach it | Our worst | CPU seconds |\n|---|--:|--:|--:|--:|")
    for title, study, best in cases(arguments.data):
        if arguments.only in title:
            began_s = time.process_time()
            results = [eedopf.solve(study, seed=seed, remedies=False) for seed in range(arguments.seeds)]
            values = np.array([result.objective if result.feasible else np.inf for result in results])
            reached, seconds = values <= best * (1 + WITHIN), (time.process_time() - began_s) / len(values)
            met &= bool(reached.all())
            cells = title, best, f"{reached.sum()} of {len(values)}", f"{values.max():.7g}", f"{seconds:.1f}"
            print("|", " | ".join(map(str, cells)), "|", flush=True)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
