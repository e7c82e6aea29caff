"""Timing, memory and tables, as all benchmarks need them."""

import json
import multiprocessing
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array, one_thread
from udsmpc_ros.offline.reports.report import cell

OUT = Path("udsmpc_out")


def timed(work: Callable[[Any], Any], items: Iterable[Any]) -> tuple[Array, list[Any]]:
    """The seconds that `work` takes on each item, and its results."""
    seconds, results = [], []
    for item in items:
        start = time.perf_counter()
        result = work(item)
        seconds.append(time.perf_counter() - start)
        results.append(result)
    return np.array(seconds), results


def isolated(work: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """Run in a new process on one BLAS thread, and add that whole process's peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, work, *arguments).result()


def _measured(work: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    with one_thread():
        result = work(*arguments)
    # getrusage would count the parent's peak too.
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return result | {"peak_mb": int(status["VmHWM"].split()[0]) * 1024 / 1e6}


def planned(step: Any) -> Any:
    """A step, if its input came from a plan. A safe input is quick, and may keep a limit too."""
    if step.mode not in ("control", "fallback"):
        raise SystemExit(f"A step was in mode {step.mode}, so the run says nothing. {step.reason}")
    return step


def unpacked(commit: str, folder: Path) -> Path:
    """The folder, with the files of one of the project's commits in it."""
    root = Path(__file__).parents[1]
    archive = subprocess.run(
        ["git", "archive", commit], cwd=root, stdout=subprocess.PIPE, check=True
    )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table for the docs."""
    lines = [header, ["---"] * len(header), *([_short(value) for value in row] for row in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines) + "\n"


def _short(value: object) -> str:
    return f"{float(f'{value:.3g}'):g}" if isinstance(value, float) else cell(value)


def targets(rows: Iterable[tuple[str, float, str, float]]) -> str:
    """A table of (what, figure, "<" or ">", target), each judged."""
    judged = [
        (
            what,
            figure,
            f"{'at most' if sign == '<' else 'at least'} {bound:.4g}",
            (figure <= bound if sign == "<" else figure >= bound),
        )
        for what, figure, sign, bound in rows
    ]
    cells = [(*row[:3], "yes" if row[3] else "NO") for row in judged]
    return markdown(["Measure", "Figure", "Target", "Met"], cells)


def publish(name: str, *tables: str, data: object = None) -> None:
    """Print the tables, and keep them in udsmpc_out."""
    OUT.mkdir(exist_ok=True)
    (OUT / f"{name}.md").write_text("\n".join(tables))
    if data is not None:
        (OUT / f"{name}.json").write_text(json.dumps(data, indent=1, default=float))
    print("\n".join(tables))
