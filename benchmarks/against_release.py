"""The step and the wide programs, beside the first release. It takes about three minutes.

Each side is a process that runs `timed_side.py` in its own tree. They take short turns, so that a
change in the machine's speed meets both alike.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import markdown, publish, targets

RELEASE = "1cf0e64"
ROOT = Path(__file__).resolve().parents[1]
#: Each case of `timed_side.py`: its turns, the steps in a turn, and the gains that are aimed at.
CASES = {
    "Whole step, paper": (20, 200, 1.5, None),
    "Solve, paper": (20, 200, None, None),
    "Solve, n 4, m 2, T 10, N 15,623": (20, 20, 3, 4),
    "Solve, n 12, m 4, T 15, N 2,000": (20, 20, 3, 4),
}


def take_turns(case: str, trees: list[Path]) -> tuple[list[list[float]], list[float], float]:
    """Each side's milliseconds and peak memory, and the largest difference between their inputs."""
    turns, steps, *_ = CASES[case]
    sides = [
        subprocess.Popen(
            [sys.executable, ROOT / "benchmarks" / "timed_side.py", case],
            env=os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for tree in trees
    ]
    answers: list[list[dict[str, list[float]]]] = [[], []]
    for count in (0, *[steps] * turns):  # The empty turn waits until both are set up.
        for side, own in zip(sides, answers):
            assert side.stdin is not None and side.stdout is not None
            print(count, file=side.stdin, flush=True)
            own.append(json.loads(side.stdout.readline()))
    for side in sides:
        side.communicate()
    times, inputs, memory = (
        [[value for turn in own for value in turn[key]] for own in answers]
        for key in ("ms", "u", "mb")
    )
    return times, [max(own) for own in memory], float(np.abs(np.diff(inputs, axis=0)).max())


def main() -> None:
    rows, judged = [], []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for case in [name for name in CASES if all(word in name for word in sys.argv[1:])]:
            times, memory, difference = take_turns(case, [Path(folder), ROOT])
            old, new = (np.percentile(own, [50, 99]) for own in times)
            rows.append([case, *old, *new, memory[1], difference])
            for name, gain, aim in zip(("median", "99th percentile"), old / new, CASES[case][2:]):
                judged += [(f"{case}: gain at the {name}", gain, ">", aim)] if aim else []
    header = ["Case", f"{RELEASE}: median (ms)", "99th", "Now: median", "99th", "Peak (MB)"]
    publish("against_release", markdown([*header, "Difference in u"], rows), targets(judged))


if __name__ == "__main__":
    main()
