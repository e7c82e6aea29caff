"""One seed of each plant of benchmarks/suite, which runs ten."""

from importlib.util import find_spec

import pytest

from udsmpc_ros.learning.judging.selection import CHANGED

pytestmark = pytest.mark.skipif(
    not all(map(find_spec, ("gymnasium", "mujoco", "tclab"))), reason="no 'examples' extra"
)
if not pytestmark.args[0]:
    from benchmarks.suite.lab_plants import LAB_PLANTS
    from benchmarks.suite.more_plants import MORE_PLANTS, random_plant
    from benchmarks.suite.task import run_baseline, run_ours, sit

LAB = {"cart-pole": 0.9, "servo": 0.7, "level": 0.7, "column": 0.6, "tanks": 1.4}
MORE = ["pendulum", "motor", "two-masses", "boiler", "exchanger", "surge-tank", "levitator", 2, 11]


@pytest.mark.long_after_first
@pytest.mark.parametrize("name", [*LAB, *MORE])
def test_with_no_tuning_it_is_held_calmly_and_within_its_limits(name):
    plant = random_plant(name) if isinstance(name, int) else (LAB_PLANTS | MORE_PLANTS)[name]()
    ours = run_ours(plant, plant.baseline, seed=0)
    assert ours.failure == ""
    assert ours.error < LAB.get(name, 1.4) * run_baseline(plant, plant.baseline, 0).error
    assert ours.activity < 0.035
    assert ours.beyond < 0.01
    assert ours.explored_beyond <= 0.02 * ours.explored
    assert not any(CHANGED in warning for warning in ours.warnings)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_a_hand_tuned_cart_pole_keeps_its_model_through_a_load_step(seed):
    plant = LAB_PLANTS["cart-pole"]()
    settings = {"tuning.auto": False, "lags": 4, "horizon": 30, "blocks": [1, 1, 2, 2, 4, 4, 8, 8]}
    settings |= {"policy": "subdiagonal", "scenarios": 200, "signals.force.rate_weight": 100}
    weights = {"x": 400, "angle": 400, "speed": 4, "spin": 4, "force": 100}
    settings |= {f"signals.{name}.weight": weight for name, weight in weights.items()}
    ours = run_ours(plant, plant.baseline, seed, **settings)
    assert ours.error < 1.5 * run_baseline(plant, plant.baseline, seed).error
    assert not any(CHANGED in warning for warning in ours.warnings)


@pytest.mark.long
@pytest.mark.parametrize(("number", "seed"), [(2, 3), (16, 0), (22, 0)])
def test_a_slow_mode_that_hides_in_the_noise_is_found(number, seed):
    """Without it the steady gain's determinant has the wrong sign, and the plant is lost."""
    plant = random_plant(number)
    result = run_ours(plant, plant.baseline, seed)
    assert result.failure == ""
    assert result.beyond < 0.01


@pytest.mark.parametrize("seed", [1, 2])
def test_a_cart_pole_steps_onto_its_limit_and_sits_there_calmly(seed):
    """The step is twice the log's. A plan that spent the whole force on it would lose the pole."""
    plant = LAB_PLANTS["cart-pole"]()
    result = run_ours(plant, plant.baseline, seed, sit)
    assert result.failure == ""
    assert result.at_limit.gap < 0.03
    assert result.at_limit.activity < 1.5 * result.at_limit.activity_away


def test_two_poles_are_not_taken_for_a_plant_of_four_on_too_little_data():
    plant = MORE_PLANTS["two-masses"]()
    assert run_ours(plant, plant.baseline, 2).error < run_baseline(plant, plant.baseline, 2).error
