"""Rigs as the node meets them, through its driver, on a clock that the test owns."""

import math

import numpy as np
import pytest
from support import experiment, scalar

from udsmpc_ros import Controller, Trajectory
from udsmpc_ros.controller.driver import Driver

PERIOD = 0.1
A, B = np.array([[0.75]]), np.array([[0.25]])


class Bench:
    """y+ = pole y + gain v, with a controller that has learned it unless `data` says otherwise."""

    def __init__(self, y=0.0, u=0.0, data=True, pole=0.75, gain=0.25, **changes):
        settings = {"signals__y__weight": 10, "timing__budget": np.inf, "learning__refresh": 2}
        run = experiment(300, A=np.array([[pole]]), B=np.array([[gain]]), noise=0.002)
        self.controller = Controller(scalar(**settings | changes), run if data is True else data)
        self.driver = Driver(self.controller, self.send, lambda: self.now, live=True)
        self.y, self.u, self.pole, self.gain = y, u, pole, gain
        self.now, self.sent, self.rng = 100.0, [], np.random.default_rng(0)

    def send(self, step):
        if not step.silent:
            self.sent.append(step.u[0])
            self.u = step.u[0]
        return step.u

    def move(self, u=None):
        self.now += PERIOD
        self.y = self.pole * self.y + self.gain * (self.u if u is None else u)
        self.y += self.rng.uniform(-0.002, 0.002)
        return self.y

    def run(self, steps, read=lambda y: y, stamp=lambda now: None):
        return [
            self.driver.receive([(0, read(self.move()))], stamp(self.now)) for _ in range(steps)
        ]


def test_a_position_starts_at_its_state_holds_on_a_stop_and_sends_nothing_before():
    position = {"starts_at": "y", "max_rate": 0.5, "min": 1, "max": 2}
    bench = Bench(1.2, 1.2, signals__v=position, signals__y__reference=1.3)
    bench.driver.interrupt("stale")
    assert bench.sent == []
    bench.run(30)
    assert bench.sent[0] == pytest.approx(1.25, abs=0.005)
    bench.driver.interrupt("stale")
    assert bench.sent[-1] == bench.sent[-2] == pytest.approx(1.3, abs=0.03)
    bench.driver.let_go()
    bench.y = bench.u = 1.9  # Another controller has moved it meanwhile.
    bench.run(1)
    assert bench.sent[-1] == pytest.approx(1.85, abs=0.005)


def test_take_over_override_and_release_count_from_the_input_applied():
    input_ = {"max_rate": 0.1, "applied_topic": "applied"}
    bench = Bench(
        0.4, 0.4, signals__v=input_, signals__y={"reference": 0.4, "min": 0}, risk__rate=0.01
    )

    def run(steps, manual=None):
        for _ in range(steps):
            bench.driver.listen([(1, bench.u if manual is None else manual)], None)
            bench.driver.receive([(0, bench.move(manual))], None)

    run(20)
    assert bench.sent == pytest.approx([0.4] * 20, abs=0.02)
    assert bench.controller.warnings == []
    run(60, manual=-0.3)
    assert "v is overridden" in bench.controller.warnings[0]
    assert bench.controller.promise.limits[0].margin < 0.01
    count = len(bench.sent)
    run(10)
    assert np.diff([-0.3, *bench.sent[count - 1 :]]) == pytest.approx([0.01] * 11)
    assert bench.controller.warnings == []


def test_it_takes_over_from_a_command_overheard_on_its_own_topic_and_learns_nothing_from_a_mix():
    bench = Bench(0.4, 0.4, signals__v__max_rate=0.1, signals__y__reference=0.4)
    bench.driver.note_others(True)
    bench.driver.interrupt("No state has come yet.")
    assert bench.run(2) == [None, None]
    bench.driver.overhear([(1, 0.4)])
    bench.run(5)
    assert bench.sent == pytest.approx([0.4] * 5, abs=0.02)
    before = bench.controller.transitions
    for _ in range(10):
        bench.driver.overhear([(1, 0.0)])
        bench.run(1)
    assert bench.controller.transitions == before


@pytest.mark.parametrize("expires", [None, 0.25])
def test_in_shadow_a_command_that_the_driver_dropped_is_not_taken_to_act(expires):
    bench, sent_at = Bench(data=None, shadow=True, signals__v__expires=expires), 0.0
    for k in range(400):
        if k % 50 < 20:
            stick, sent_at = bench.rng.uniform(0.1, 0.5), bench.now
            bench.driver.listen([(1, stick)], None)
        acting = np.clip((sent_at + 0.25 - bench.now) / PERIOD, 0, 1) * stick
        bench.driver.receive([(0, bench.move(acting))], None)
    assert bench.controller.model.B[0, 0] == pytest.approx(0.25, abs=0.02)
    assert (bench.controller.transitions > 390) == bool(expires)


def test_with_next_period_nothing_from_before_a_reactivation_goes_out():
    bench = Bench(
        data=Trajectory(experiment(300, A=A, B=B).x[:-1], experiment(300, A=A, B=B).u[1:]),
        delay=1,
        timing__next_period=True,
    )
    bench.run(5)
    bench.driver.let_go()
    count = len(bench.sent)
    bench.run(1)
    assert count == len(bench.sent) == 4


def test_of_a_burst_only_the_newest_is_acted_on_and_the_loop_stays_calm():
    bench = Bench(signals__y__reference=0.2)
    bench.run(20, stamp=lambda now: now)
    count, states = len(bench.sent), []
    for _ in range(20):
        for y, stamp in [(bench.move(), bench.now) for _ in range(4)]:
            states.append(y)
            bench.driver.receive([(0, y)], stamp)
    assert len(bench.sent) - count == 20
    assert states == pytest.approx([0.2] * 80, abs=0.02)
    assert "or in bursts" in bench.controller.warnings[0]


STAMPS = {
    "frozen": (lambda now: 5000.0, "frozen"),
    "whole seconds": (lambda now: math.floor(now) + 5000.0, "whole seconds"),
    "a lasting latency": (lambda now: min(now, 102) + max(now - 104, 0) + 1e-6 * now, "later than"),
    "a latency that creeps": (lambda now: now - 0.1 * (now - 100), "later than"),
    "a paused clock": (lambda now: 5000 + min(now, 102) + max(now - 112, 0), "has paused"),
}


@pytest.mark.parametrize("kind", STAMPS)
def test_bad_stamps_are_named_for_as_long_as_they_last_and_can_be_ignored(kind):
    stamp, cause = STAMPS[kind]
    bench = Bench(learning__refresh=np.inf)
    assert sum(map(bool, bench.run(1205, stamp=stamp)[-100:])) <= 10
    assert cause in bench.driver.sampler.stamp_fault()
    assert all(Bench(timing__stamps=False).run(50, stamp=stamp))


def test_a_foreign_clock_may_run_slow():
    ticks = Bench().run(200, stamp=lambda now: 5000 + 0.9 * now)
    assert all(tick and tick.step.mode == "control" for tick in ticks)


def test_a_measured_signal_may_be_slow_but_not_silent():
    run = experiment(300, A=A, B=B)
    bench = Bench(data=Trajectory(run.x, run.u, np.sin(np.c_[:300])), measured=["w"])
    for _ in range(8):
        bench.driver.listen([(2, 0.5)], None)
        assert {tick.step.mode for tick in bench.run(10)} == {"control"}
    assert "w is stale" in bench.run(30)[-1].step.reason


def test_a_state_slower_than_the_period_is_refused_before_the_rig_is_excited():
    bench = Bench(data=None, period=0.03, explore__enabled=True)
    assert "y, comes every 0.1 s" in bench.run(30)[-1].step.reason
    assert bench.sent == []


def test_a_late_command_does_not_cut_the_fallback_short():
    controller = Bench().controller
    controller.step([0.3])
    modes = [controller.step([0.2], learn=False, budget=0).mode for _ in range(6)]
    assert modes == ["fallback"] * 5 + ["safe"]


def test_a_trip_is_latched_beside_a_nan():
    config = scalar(states=["y", "z"], signals__z__trip_max=1)
    controller = Controller(config)
    controller.step([np.nan, 2])
    assert "z = 2 left its trip limits" in controller.step([0, 0]).reason


@pytest.mark.parametrize("is_real", [False, True])
def test_a_glitch_does_not_move_the_input_and_a_kick_does_one_step_later(is_real):
    bench = Bench(signals__y__reference=0.2)
    bench.run(20)
    bench.y += is_real
    bench.run(1, read=lambda y: y + 125 * (not is_real))
    bench.run(5)
    assert bench.sent[20] == pytest.approx(0.2, abs=0.02)
    assert (
        (bench.sent[21] < -1) if is_real else np.abs(np.array(bench.sent[20:]) - 0.2).max() < 0.02
    )


@pytest.mark.parametrize("wrap", [True, False])
def test_a_heading_is_held_across_pi_or_the_missing_wrap_is_named(wrap):
    def read(yaw):
        return math.remainder(yaw, math.tau)

    bench = Bench(3.0, pole=1.0, gain=0.1, signals__y={"reference": 3.1, "wrap": wrap})
    bench.run(30, read)
    bench.y += 0.1
    bench.run(30, read)
    if not wrap:
        assert "set signals.y.wrap: true" in bench.controller.warnings[0]
        return
    assert bench.y == pytest.approx(3.1, abs=0.01)
    for turned in np.arange(4.1, 20):  # Round and round, always the short way.
        bench.controller.set_reference({"y": read(turned)})
        bench.run(25, read)
        assert bench.y == pytest.approx(turned, abs=0.02)


def stream(bench, value, steps):
    for _ in range(steps):
        bench.driver.set_points.hear({"y": value}, bench.now)
        bench.run(1)


@pytest.mark.parametrize("stated", [0.1, None])
def test_a_silent_set_point_gives_way_to_the_stated_one_or_to_holding_still(stated):
    topic = {"reference_topic": "goal", "reference_expires": 0.45, "reference": stated}
    bench = Bench(signals__y=topic, signals__v__max_rate=0.2)
    stream(bench, 2.0, 10)
    bench.run(3)
    assert bench.controller.reference == [2.0]
    bench.run(1, read=lambda y: 50.0)  # A glitch, just as it expires.
    goal = pytest.approx(bench.y if stated is None else stated, abs=0.03)
    bench.run(150)
    assert (bench.controller.reference[0], bench.y) == (goal, goal)
    assert "has expired" in bench.driver.set_points.warnings(bench.now)[0]
    stream(bench, 0.3, 1)
    assert (bench.controller.reference, bench.driver.set_points.warnings(bench.now)) == ([0.3], [])
    bench.driver.set_points.override({"y": 0.2})
    bench.run(10)
    assert bench.controller.reference == [0.2]


@pytest.mark.parametrize(
    ("last", "apart", "is_named"), [(0.4, 1, True), (0.0, 1, False), (0.4, 30, False)]
)
def test_a_set_point_that_usually_streams_is_named_when_it_falls_silent(last, apart, is_named):
    bench = Bench(signals__y={"reference_topic": "goal", "reference": 0.0})
    for _ in range(8):
        stream(bench, last, 1)
        bench.now += PERIOD * (apart - 1)
        assert bench.driver.set_points.warnings(bench.now) == []
    assert bool(bench.driver.set_points.warnings(bench.now + 60)) == is_named


def test_while_disabled_nothing_is_learned_or_wound_up_and_it_resumes_from_the_safe_input():
    bench = Bench(signals__y__reference=0.4, signals__v__max_rate=0.5, risk__rate=0.01)
    bench.run(60)
    first, before = bench.sent[:30], bench.controller.transitions
    bench.driver.enable(False)
    bench.gain = 0.0  # The drive is off.
    assert {tick.step.mode for tick in bench.run(100)} == {"safe"}
    assert (set(bench.sent[60:]), bench.controller.transitions) == ({0.0}, before)
    bench.gain = 0.25
    bench.driver.enable(True)
    bench.run(30)
    assert bench.sent[160:] == pytest.approx(first, abs=0.03)
    assert bench.controller.transitions == before + 29


def test_an_arm_that_was_moved_while_disabled_is_held_where_it_is_found():
    bench = Bench(1.2, 1.2, signals__v__starts_at="y", signals__y__reference_topic="goal")
    bench.run(20)
    bench.driver.enable(False)
    bench.run(5, read=lambda y: 1.9)
    bench.y = 1.9
    bench.driver.enable(True)
    bench.u, count = 1.9, len(bench.sent)
    bench.run(20)
    assert bench.sent[count:] == pytest.approx([1.9] * 20, abs=0.03)
