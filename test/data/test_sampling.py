"""A state that equals its own measuring time shows which transitions are true."""

import numpy as np
import pytest
from support import paper, scalar

from udsmpc_ros.data.live.sampling import Sampler

PERIOD = 0.1


def run(messages, latency=0.0):
    """Feed (received, stamp, value), and answer each sample with its number as the command."""
    sampler, samples = Sampler(scalar(), own={0}), []
    for received, stamp, value in messages:
        if (sample := sampler.feed([(0, value)], received, stamp)) is not None:
            samples.append(sample)
            sampler.feed([(1, float(len(samples)))], received + latency)
    for number, (before, sample) in enumerate(zip(samples, samples[1:]), 1):  # noqa: RUF007
        if sample.true:
            assert sample.x[0] - before.x[0] == pytest.approx(PERIOD, abs=0.25 * PERIOD)
            assert sample.applied[0] == number
    return [sample.true for sample in samples], sampler


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("interval", [0.1, 0.01, 0.101, 0.0099, 0.033])
def test_drops_jitter_repeats_and_drift_give_only_true_transitions(interval, stamped):
    rng, messages = np.random.default_rng(0), []
    for time in 1 + np.arange(0, 40, interval):
        received = time + rng.uniform(0, 0.08 * interval)
        copies = rng.choice(3, p=[0.1, 0.8, 0.1])
        messages += [(received, time + 500 if stamped else None, time)] * copies
    true, _ = run(messages)
    assert 340 <= len(true) <= 405
    assert sum(true) > 0.7 * len(true)


def test_a_late_state_spoils_the_transition_whose_command_it_delayed():
    true, _ = run([(t + 0.06 * (k == 20), t, t) for k, t in enumerate(1 + PERIOD * np.arange(40))])
    assert [k for k, is_true in enumerate(true) if not is_true] == [0, 21]


def test_a_backlog_of_unstamped_states_is_not_learned_from():
    times = 1 + PERIOD * np.arange(40)
    true, _ = run([(max(t, times[24]) if k >= 20 else t, None, t) for k, t in enumerate(times)])
    assert not any(true[20:22])
    assert all(true[23:])


def test_an_overtaken_message_is_passed_over():
    times = (1 + PERIOD * np.arange(20)).tolist()
    messages = [(t, t, t) for t in times]
    messages.insert(11, (times[10] + 0.01, times[8], times[8]))
    assert sum(run(messages)[0]) == 19


@pytest.mark.parametrize("receiver_too", [True, False])
def test_a_clock_that_jumps_back_starts_a_new_run(receiver_too):
    times = 100 + PERIOD * np.arange(60)
    stamps = times - 50 * (times > 103)
    true, _ = run(zip(stamps if receiver_too else times, stamps, stamps))
    assert all(true[-20:])
    assert not all(true[1:])


def test_a_restart_counts_as_a_short_gap_so_that_a_trajectory_goes_on():
    sampler = Sampler(scalar())
    assert [sampler.feed([(0, 1.0)], time).periods for time in (5.0, 5.1, 5.4, 1.0)] == [2, 1, 3, 2]


def test_a_pause_of_the_simulated_clock_loses_nothing():
    times = np.repeat(1 + PERIOD * np.arange(20), [1] * 10 + [30] + [1] * 9)
    assert sum(run(zip(times, times, times))[0]) == 19


def test_slow_commands_are_not_learned_from_and_are_reported():
    true, sampler = run([(t, t, t) for t in 1 + PERIOD * np.arange(40)], latency=0.05)
    assert not any(true)
    assert "command followed its state too late" in sampler.advice()[0]


@pytest.mark.parametrize("samples", [4, 40])
@pytest.mark.parametrize(("interval", "fitting"), [(0.2, 0.2), (5.0, 5.0), (0.065, 0.13)])
def test_a_period_that_does_not_fit_the_sensor_is_soon_reported_with_one_that_does(
    interval, fitting, samples
):
    true, sampler = run([(t, t, t) for t in 1 + interval * np.arange(1.5 * samples)])
    assert not any(true)
    assert f"comes every {interval:g} s" in sampler.advice()[-1]
    assert sampler.advice()[-1].endswith(f"such as {fitting:g}.")


@pytest.mark.parametrize("stamped", [True, False])
def test_bursts_are_not_blamed_on_the_sensors_rate(stamped):
    sampler = Sampler(scalar(), own={0})
    for k in range(200):
        received = 1 + PERIOD * (k // 3 * 3 + 2) + 1e-4 * (k % 3)
        sampler.feed([(0, k)], received, 1 + PERIOD * k if stamped else None, more=k % 3 < 2)
    assert "in bursts" in sampler.advice()[-1]


def test_stamps_in_the_wrong_unit_are_not_blamed_on_the_period():
    _, sampler = run([(t, 1000 * t, t) for t in 1 + PERIOD * np.arange(40)])
    assert sampler.pace() == ""
    assert ["run 1000 times as fast" in note for note in sampler.advice()] == [True]


def test_topics_at_different_rates_are_sampled_together():
    sampler, samples = Sampler(paper(period=PERIOD)), []
    sampler.feed([(2, 0.0)], 0)
    events = [(t, 0) for t in np.arange(1, 5, 0.1)] + [(t, 1) for t in np.arange(1.003, 5, 0.01)]
    for time, place in sorted(events):
        samples += filter(None, [sampler.feed([(place, time)], time, time)])
    assert sum(sample.true for sample in samples) >= 37
    assert all(abs(sample.x[0] - sample.x[1]) < 0.01 for sample in samples if sample.true)


def test_a_reading_of_the_input_goes_stale():
    sampler, true = Sampler(scalar(signals__v__applied_topic="valve")), []
    for k in range(30):
        true.append(sampler.feed([(0, k)], k * PERIOD).true)
        if k < 10:
            sampler.feed([(1, 0.5)], k * PERIOD)
    assert all(true[1:11])
    assert not any(true[15:])
