from pathlib import Path

import pytest
from support import paper

from udsmpc_ros.offline.paper.study import run_trials


@pytest.mark.long
def test_ud_smpc_keeps_its_promise_where_least_squares_does_not():
    risk = run_trials(paper(), runs=40, seed=0, jobs=1, history=None).risk[:, 0, 0]
    ud, ls, gt = (risk > 0.1).mean(axis=0)
    assert ud <= 0.3
    assert ud < ls
    assert gt == 0


@pytest.mark.long
def test_the_result_does_not_depend_on_the_number_of_workers(udsmpc):
    one, two = (udsmpc("paper", "--runs", 3, "--jobs", jobs) for jobs in (1, 2))
    assert one == two
    assert [one["open_loop"][method]["scenarios"] for method in ("UD", "LS", "GT")] == [
        1776,
        523,
        523,
    ]
    assert 0 <= one["open_loop"]["LS"]["share_above_epsilon1"] <= 1
    assert (len(one["open_loop_variants"]), one["unsolved"]) == (4, 0)
    assert len(list(Path("udsmpc_out").glob("paper_*.png"))) == 4
