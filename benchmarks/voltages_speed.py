"""CPU time of `eedopf voltages` on 1,354 buses, as a ratio to another checkout of the project.

    git worktree add ../eedopf-before REVISION
    python benchmarks/voltages_speed.py ../eedopf-before

Each run is a new process, and the two checkouts take turns. The least of each is kept.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parents[1]


def cpu_seconds(checkout: Path, network: str, flags: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        before = os.times()
        command = [sys.executable, "-m", "eedopf", "voltages", network, *flags]
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path, help="the checkout to compare with")
    parser.add_argument("--network", default="pandapower:case1354pegase")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    for flags in ([], ["--no-report"]):
        runs = [
            [cpu_seconds(checkout, options.network, flags) for checkout in (options.other.resolve(), HERE)]
            for _ in range(options.repeats)
        ]
        other_s, this_s = map(min, zip(*runs, strict=True))
        label = " ".join(flags) or "with report"
        print(f"{label:12} other {other_s:.2f} s, this {this_s:.2f} s, ratio {this_s / other_s:.2f}")
    for flags in (["--margin"], ["--margin", "--enforce-q-limits"]):
        print(f"{' '.join(flags)}: {cpu_seconds(HERE, options.network, flags):.1f} s")


if __name__ == "__main__":
    main()
