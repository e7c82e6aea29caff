import numpy as np
import pytest
from support import A, B, experiment, model_error, paper, scalar

from udsmpc_ros import Controller, DataError, Models, Trajectory
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.bootstrap import bootstrap, multiplicities
from udsmpc_ros.learning.least_squares import Regression
from udsmpc_ros.learning.scenarios import sequential_sampling


def fitted(config, run, offset):
    rows = Transitions(*Layout(config).transitions(run))
    return rows, Regression(Layout(config), rows, offset)


@pytest.mark.parametrize("offset", [False, True])
def test_a_held_out_error_is_that_of_the_fit_to_the_other_transitions(offset):
    rows, fit = fitted(paper(), experiment(20, offset=0.1 * offset), offset)
    design = np.column_stack([rows.regressors, np.full(20, float(offset))])
    for k, found in enumerate(fit.held_out_errors()):
        others = np.arange(20) != k
        weights = np.linalg.lstsq(design[others], rows.targets[others], rcond=None)[0]
        assert found == pytest.approx(rows.targets[k] - design[k] @ weights, abs=1e-8)


@pytest.mark.parametrize("offset", [False, True])
@pytest.mark.parametrize("block", [1, 5])
@pytest.mark.parametrize("small", [0, 12])
def test_each_bootstrap_model_is_the_fit_to_its_resample(monkeypatch, offset, block, small):
    monkeypatch.setattr("udsmpc_ros.learning.bootstrap._SMALL", small)
    rows, fit = fitted(paper(), experiment(50, offset=0.1 * offset), offset)
    models = bootstrap(fit, 20, np.random.default_rng(3), block)
    draws = multiplicities(20, 50, block, np.random.default_rng(3)).astype(int)
    assert (draws.sum(axis=1) == 50).all()
    for i, counts in enumerate(draws):
        resample = rows[np.repeat(np.arange(50), counts)]
        design = np.column_stack([resample.regressors, np.full(50, float(offset))])
        expected = np.linalg.lstsq(design, resample.targets, rcond=None)[0].T
        found = np.column_stack([models.A[i], models.B[i], models.offset[i]])
        assert found == pytest.approx(expected, abs=1e-8)


def test_blocks_recover_the_spread_that_correlated_residuals_cause():
    def run(seed):
        rng, x, eta = np.random.default_rng(seed), [0.0], 0.0
        u = np.repeat(rng.uniform(-1, 1, 40), 10)
        for now in u:
            eta = 0.9 * eta + 0.01 * rng.normal()
            x.append(0.2 * x[-1] + now + eta)
        return fitted(scalar(), Trajectory(np.c_[x], np.c_[u]), True)[1]

    truth = np.std([run(seed).models().offset for seed in range(100)])
    rng = np.random.default_rng(0)
    single, blocks = (bootstrap(run(0), 500, rng, block).offset.std() for block in (1, 40))
    assert single < 0.4 * truth
    assert 0.6 * truth < blocks < 1.5 * truth


def test_algorithm_1_explains_window_i_with_model_i():
    rng = np.random.default_rng(0)
    models = Models(rng.normal(size=(3, 2, 2)), rng.normal(size=(3, 2, 1)))
    regressors, targets = rng.normal(size=(3, 4, 3)), rng.normal(size=(3, 4, 2))
    eta = sequential_sampling(models, models.predict(regressors), targets).eta
    for i, k in np.ndindex(3, 4):
        x, u = regressors[i, k, :2], regressors[i, k, 2:]
        assert eta[i, k] == pytest.approx(targets[i, k] - models.A[i] @ x - models.B[i] @ u)


@pytest.mark.parametrize("size", [5.0, 1e6])
def test_one_wild_sample_does_not_poison_the_scenarios(size):
    run = experiment(300)
    run.x[120, 0] += size
    controller = Controller(paper(), run)
    assert model_error(controller.model) < 0.02
    assert np.abs(controller.scenarios.eta).max() < 0.06
    assert "wild sample" in controller.warnings[0]


def test_the_steps_of_a_coarse_sensor_are_not_wild():
    run = experiment(2000, A=np.array([[0.999]]), B=np.array([[0.1]]), noise=0.001)
    controller = Controller(scalar(), Trajectory(np.round(run.x / 0.5) * 0.5, run.u))
    (only,) = controller.warnings
    assert "correlated" in only


@pytest.mark.parametrize(
    ("law", "warning"),
    [
        (lambda x, rng: 0.3, "u is constant in the data, so B cannot be identified"),
        (lambda x, rng: -0.5 * x[1], "u moves exactly with other signals"),
        (lambda x, rng: 1e-4 * rng.normal(), "effect of u is lost in the noise"),
    ],
)
def test_poor_data_gives_a_warning_and_no_model(law, warning):
    rng, x, u = np.random.default_rng(0), [np.ones(2)], []
    for _ in range(200):
        u.append([law(x[-1], rng)])
        x.append(A @ x[-1] + B @ u[-1] + rng.uniform(-0.02, 0.02, 2))
    controller = Controller(paper(model__offset=True), Trajectory(x, u))
    step = controller.step([0.6, 0])
    assert (controller.model, step.mode) == (None, "safe")
    assert warning in step.reason


def test_least_squares_and_a_given_model_have_no_spread_and_a_smaller_n():
    single = Controller(paper(model__source="least_squares"), experiment(3000))
    settings = {"model.source": "given", "model.A": A.ravel(), "model.B": B.ravel()}
    given = Controller(paper().updated(settings), experiment(3000))
    assert len(single.scenarios) == len(given.scenarios) == 523
    assert single.model.A_spread.max() < 1e-12
    assert np.array_equal(given.scenarios.A[7], A)
    assert given.certificate.certified
    assert "ignores its own error" in single.certificate.reason


def test_own_samples_come_as_arrays_samplers_or_files(tmp_path):
    rng = np.random.default_rng(0)
    arrays = {"A": A + rng.normal(0, 0.01, (2000, 2, 2)), "B": np.tile(B, (2000, 1, 1))}
    eta = rng.uniform(-0.02, 0.02, (2000, 5, 2))
    np.savez(file := tmp_path / "samples.npz", eta=eta, **arrays)
    files = {"source": "samples", "samples_file": file, "disturbance_file": file}
    controllers = [
        Controller(paper(), model_samples=Models(**arrays), disturbance_samples=eta),
        Controller(paper(model=files)),
        Controller(
            paper(),
            model_samples=lambda rng, count: Models(**arrays).take(np.arange(count)),
            disturbance_samples=lambda rng, count: rng.uniform(-0.02, 0.02, (count, 5, 2)),
        ),
    ]
    steps = [controller.step([0.6, 0]) for controller in controllers]
    assert all(step.mode == "control" for step in steps)
    assert all(controller.certificate.certified for controller in controllers)
    assert np.array_equal(steps[0].u, steps[1].u)
    few = Controller(paper(), model_samples=Models(A[None], B[None]), disturbance_samples=eta)
    assert not few.certificate.certified


def test_samples_of_the_wrong_shape_are_refused():
    with pytest.raises(DataError, match=r"eta has shape \(9, 4, 2\); it needs shape \(N, 5, 2\)"):
        Controller(paper(), experiment(50), disturbance_samples=np.zeros((9, 4, 2)))


@pytest.mark.parametrize("lags", [1, 2])
@pytest.mark.parametrize("length", [1, 2])
def test_a_glitch_is_set_aside_and_a_kick_stays_among_the_scenarios(lags, length):
    kicks = np.zeros((400, 2))
    kicks[250, 0] = 0.4
    rng, x, u = np.random.default_rng(0), [np.zeros(2)], experiment(400).u
    for now, kick in zip(u, kicks):
        x.append(A @ x[-1] + B @ now + kick + rng.uniform(-0.02, 0.02, 2))
    run = Trajectory(x, u)
    run.x[100 : 100 + length, 1] += 0.4
    eta = Controller(paper(lags=lags), run).scenarios.eta
    assert np.abs(eta[:, :, 0]).max() == pytest.approx(0.4, abs=0.03)
    assert np.abs(eta[:, :, 1]).max() < 0.2


@pytest.mark.parametrize("length", [1, 2, 3])
def test_a_glitch_of_a_noisy_sensor_is_told_by_its_echo_over_all_lags(length):
    rng, x = np.random.default_rng(0), [0.0]
    u = rng.choice([-0.3, 0.3], 200).repeat(4)
    for now in u:
        x.append(0.97 * x[-1] + 0.1 * now)
    y = rng.normal(x, 0.01)
    y[400 : 400 + length] += 0.2
    eta = Controller(scalar(lags=10), Trajectory(np.c_[y], np.c_[u])).scenarios.eta
    assert np.abs(eta).max() < 0.06


def test_a_refresh_whose_algebra_fails_keeps_the_old_scenarios_and_says_so():
    matrix = np.eye(2)

    def models(rng, count):
        np.linalg.inv(matrix)
        return Models(np.tile(A, (count, 1, 1)), np.tile(B, (count, 1, 1)))

    controller = Controller(paper(), experiment(400), model_samples=models)
    before, matrix[:] = controller.scenarios, 0
    controller.refresh()
    assert controller.scenarios is before
    assert "The last refresh failed: LinAlgError" in controller.warnings[0]
    assert controller.step([0.6, 0.1]).mode == "control"


@pytest.mark.parametrize("wrong", [-50, 1e9])
@pytest.mark.parametrize("place", [0, 1, 3])
def test_a_wild_reading_at_the_start_of_a_run_reaches_no_scenario(place, wrong):
    run = experiment(300, A=[[0.9]], B=[[0.2]])
    run.x[place] = wrong
    controller = Controller(scalar(lags=5, scenarios=400), run)
    assert np.abs(controller.scenarios.eta).max() < 0.05
    assert any("wild sample" in warning for warning in controller.warnings)
