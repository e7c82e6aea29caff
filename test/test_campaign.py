"""A slice of benchmarks/campaign, which tries many rigs."""

import numpy as np
import pytest

from benchmarks.campaign.loop import run
from benchmarks.campaign.rigs import random_rig
from benchmarks.campaign.rows import EPISODES, LINES, judge
from udsmpc_ros import Controller


@pytest.mark.long
@pytest.mark.parametrize("seed", [3, 7, 11], ids=EPISODES)
def test_what_always_holds_does_so_on_a_random_rig(seed):
    figures = judge(seed)
    failed = {line: figures[line] for line, (_, most) in LINES.items() if figures[line] > most}
    assert figures["stopped"]
    assert failed == {}


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("seed", "group"),
    [
        pytest.param(689, "exploring", id="an integrator that short moves hide"),
        pytest.param(402, "protection", id="a sensor whose range ends past a limit"),
        pytest.param(394, "protection", id="a load that is still growing"),
        pytest.param(2193, "protection", id="such a load behind a dead time"),
        pytest.param(3278, "protection", id="a state that levels off just short of its limit"),
        pytest.param(3116, "protection", id="reversed beyond a flat stretch"),
        pytest.param(4014, "protection", id="a dead drive whose lost readings are estimated"),
        pytest.param(485, "protection", id="reversed behind a dead time"),
        pytest.param(486, "protection", id="a dead integrator that one pulse cannot show"),
    ],
)
def test_experiments_do_no_harm_on_rigs_that_make_it_hard(seed, group):
    figures = judge(seed, [group])
    assert figures.pop("stopped", True)
    figures.pop("steps to stop", None)
    assert {line: value for line, value in figures.items() if value > LINES[line][1]} == {}


@pytest.mark.long
@pytest.mark.xfail(strict=True, reason="A known fault; see docs/benchmarks.md.")
@pytest.mark.parametrize(
    ("seed", "group", "line"),
    [
        (59, "knowing", "Knowing more: a measured signal"),
        (249, "limits", "The rate is kept"),
        (185, "protection", "Protection does no harm: error"),
    ],
)
def test_what_does_not_yet_hold_on_every_rig(seed, group, line):
    assert judge(seed, [group])[line] <= LINES[line][1]


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("seed", "faulty", "wrong"),
    [
        (247, range(200, 210), lambda rig, y: y + 0.4 * rig.unit),
        (219, range(200, 210), lambda rig, y: 0 * y + rig.zero),
        (230, range(215, 235), lambda rig, y: 0 * y + rig.zero),
    ],
)
def test_a_sensors_short_fault_is_not_learned_as_a_new_plant(seed, faulty, wrong):
    rig, wanted = random_rig(seed), np.full(450, 0.8)
    controller = Controller(rig.config(1.0), rig.log())
    after = run(rig, controller, wanted, sensor=lambda k, y: wrong(rig, y) if k in faulty else y)
    assert after.error(320) < 1.5 * run(rig, controller, wanted).error(320)
