"""The lower bound with full AC: its gaps beside published ones, what it costs, and the restarts.

    python benchmarks/opf_bounds.py [--parts named local pglib time] [--solves N] [--cases NAME ...]

`--solves` replaces the default effort of `--prove`; 1 leaves the relaxation as it is. Prints Markdown tables,
and exits with 1 if a gap or a best value misses its target.
"""

import argparse
import csv
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from opf_controls import DATA, controlled_study
from opf_pglib import read_cases

import eedopf

# The study, whether to prove, and the greatest gap in percent.
NAMED = [
    ("ieee30-opf", False, 0.002),
    ("ieee57_opf", False, 0.03),
    ("ieee118_opf", False, 0.07),
    ("ieee30-rugged", True, 0.1),
    ("case3_lmbd", True, 0.1),
    ("case5_pjm", True, 0.1),
    ("case9mod", True, 0.1),
]
# The best values of Bukhsh et al. (2013), recomputed from their files.
LOCAL_OPTIMA = {
    "WB2": 877.778,
    "WB3": 417.245,
    "WB5": 946.584,
    "WB5mod": 1482.218,
    "case9mod": 3087.842,
    "case22loop": 4538.801,
    "case30loop": 2863.061,
    "case39mod1": 11221.004,
}
TIMED = ["ieee30-opf", "ieee30-rugged", "case89_pegase", "case162_ieee_dtc", "case240_pserc", "case300_ieee"]
SDP_MARGIN = 0.02  # percentage points
_COMMAND = "from eedopf.cli.main import console_main; console_main()"
_NO_BOUND = "import eedopf.pipeline.solve as s; s._bounded = lambda problem, run, *_: (run, ''); "


class Cases:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.data, self.solves, self._chosen = arguments.data, arguments.solves, arguments.cases
        published = read_cases(self.data / "pglib_baseline.csv", 2000)
        self._paths = {case.path.stem.removeprefix("pglib_opf_"): case.path for case in published}
        self._paths |= {path.stem: path for path in (self.data / "local_optima").glob("*.m")}

    def wanted(self, name: str) -> bool:
        return not self._chosen or name in self._chosen

    def source(self, name: str) -> str:
        return str(self._paths.get(name, name))

    def study(self, name: str) -> eedopf.Study:
        if (path := self.data / f"{name}.json").is_file():
            return controlled_study(path)
        return eedopf.load_study(self.source(name))

    def solve(self, name: str, prove: bool) -> tuple[eedopf.Result, float]:
        """The result, and its gap in percent."""
        result = eedopf.solve(self.study(name).replace({"optimizer.prove_nodes": self.solves}), prove=prove)
        return result, float("inf") if result.gap is None else 100 * result.gap

    def table(self, name: str) -> list[dict[str, str]]:
        with (self.data / name).open(encoding="utf-8") as file:
            return [row | {"case": row["case"].removeprefix("pglib_opf_")} for row in csv.DictReader(file)]


def _head(*titles: str) -> None:
    print(f"\n| {' | '.join(titles)} |\n|---|{'--:|' * (len(titles) - 1)}")


def _row(name: str, *cells: object) -> None:
    print(f"| `{name}` | {' | '.join(map(str, cells))} |", flush=True)


def named(cases: Cases) -> bool:
    _head("Study", "Prove", "Answer", "Bound", "Gap, %")
    met = True
    for name, prove, most in (row for row in NAMED if cases.wanted(row[0])):
        result, gap = cases.solve(name, prove)
        met &= gap <= most
        _row(
            name,
            "yes" if prove else "no",
            f"{result.objective:.3f}",
            f"{result.lower_bound:.3f}",
            f"{gap:.4f}",
        )
    return met


def local(cases: Cases) -> bool:
    _head("Case", "Best known", "Ipopt from a flat start", "Seeds of `auto` that reach it")
    met = True
    for name in filter(cases.wanted, LOCAL_OPTIMA):
        study, best = cases.study(name), LOCAL_OPTIMA[name]
        results = [eedopf.solve(study, seed=seed) for seed in range(10)]
        reached = sum(result.feasible and result.objective <= best + 1e-3 for result in results)
        met &= reached == len(results)
        _row(name, best, f"{eedopf.solve(study, 'ipopt').objective:.3f}", f"{reached} of {len(results)}")
    return met


def pglib(cases: Cases) -> bool:
    """The published QC gaps have two decimals, so ours is rounded likewise."""
    rows = cases.table("pglib_baseline.csv")
    qc = {
        row["case"]: float(row["qc_gap_pct"])
        for row in rows
        if row["group"] == "typ" and int(row["nodes"]) <= 2000
    }
    sdp = {row["case"]: float(row["sdp_gap_pct"]) for row in cases.table("pglib_sdp.csv")}
    _head("Case", "Gap, %", "Published SDP", "Published QC", "CPU seconds")
    missed = []
    for name in filter(cases.wanted, qc | sdp):
        started_s = time.process_time()
        _, gap = cases.solve(name, True)
        if gap > sdp.get(name, 100) + SDP_MARGIN or round(gap, 2) > qc.get(name, 100):
            missed.append(name)
        _row(
            name, f"{gap:.4f}", sdp.get(name, ""), qc.get(name, ""), f"{time.process_time() - started_s:.0f}"
        )
    print(f"\nWorse than a published gap: {', '.join(missed) or 'none'}.")
    return not missed


def timing(cases: Cases, repeats: int = 3) -> bool:
    """The whole command, beside the same command with the bound and the restarts taken out."""

    def seconds(code: str, name: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", code, "run", cases.source(name), "--out", f"{folder}/result"]
            started_s = time.perf_counter()
            subprocess.run(command, check=True, capture_output=True)
            return time.perf_counter() - started_s

    _head("`eedopf run`", "Without the bound, s", "With it, s", "Ratio")
    for name in filter(cases.wanted, TIMED):
        pairs = [(seconds(_NO_BOUND + _COMMAND, name), seconds(_COMMAND, name)) for _ in range(repeats)]
        without, bounded = map(statistics.median, zip(*pairs, strict=True))
        _row(name, f"{without:.1f}", f"{bounded:.1f}", f"{bounded / without:.2f}")
    return True


PARTS = {"named": named, "local": local, "pglib": pglib, "time": timing}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--solves", type=int)
    parser.add_argument("--cases", nargs="+")
    parser.add_argument("--data", type=Path, default=DATA)
    arguments = parser.parse_args()
    if not arguments.data.is_dir():
        parser.error(f"{arguments.data} is missing. Give --data the folder that holds pglib_sdp.csv.")
    warnings.simplefilter("ignore")
    cases = Cases(arguments)
    met = [PARTS[part](cases) for part in arguments.parts]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
