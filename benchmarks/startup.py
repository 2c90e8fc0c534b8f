"""What a user waits for: whole commands, as ratios to a peer timed in the same run.

    python benchmarks/startup.py [--repeats N] [--cpu]

An untimed round fills the caches of machine code and fonts. The commands then take turns, and
each keeps its best time. `--cpu` counts CPU time, which is steadier on a busy machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

IMPORT = "import pandapower"
# Each command, and its peer.
RATIOS = (
    ("list", IMPORT),
    ("run ieee30-opf", IMPORT),
    ("run ieee30-opf", "run ieee30-opf --no-report"),
    ("run chen-3unit", "run chen-3unit --no-report"),
    ("voltages ieee118", IMPORT),
)


def seconds(command: str, cpu: bool) -> float:
    arguments = ["-c", command] if command == IMPORT else ["-m", "eedopf", *command.split()]
    with tempfile.TemporaryDirectory() as folder:
        started_s, before = time.perf_counter(), os.times()
        subprocess.run([sys.executable, *arguments], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        wall_s, after = time.perf_counter() - started_s, os.times()
    cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
    return cpu_s if cpu else wall_s


def shown(command: str) -> str:
    return f'`python -c "{command}"`' if command == IMPORT else f"`eedopf {command}`"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--repeats", type=int, default=3, choices=range(1, 21), metavar="N")
    parser.add_argument("--cpu", action="store_true")
    options = parser.parse_args()
    commands = list(dict.fromkeys(command for row in RATIOS for command in row))
    for command in ("run ieee30-opf", "run chen-3unit", "voltages ieee118"):
        seconds(command, options.cpu)
    rounds = [
        {command: seconds(command, options.cpu) for command in commands} for _ in range(options.repeats)
    ]
    best_s = {command: min(times[command] for times in rounds) for command in commands}
    print(f"| Command | {'CPU' if options.cpu else 'Wall'} s | Peer | Peer s | Ratio |")
    print("|---|--:|---|--:|--:|")
    for command, peer in RATIOS:
        ratio = best_s[command] / best_s[peer]
        cells = shown(command), f"{best_s[command]:.2f}", shown(peer), f"{best_s[peer]:.2f}", f"{ratio:.2f}"
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
