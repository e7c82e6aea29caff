"""A thermostat tuned with hindsight, do-mpc on the true model, and the least possible bill."""

import warnings
from collections.abc import Callable
from itertools import product

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import solve_discrete_are
from scipy.ndimage import maximum_filter1d
from scipy.optimize import linprog

from benchmarks.priced.plants import LOGGED, Plant
from benchmarks.priced.trial import RESENT, TASK, Decide, Week, run
from examples.building_rig import DAY
from udsmpc_ros.arrays import Array

#: A rival may be beyond a limit as often as `risk.rate` lets us be.
RATE = 0.01
# The thermostat's grid: its gain in ranges of the input over the band, its integral time and its
# lead on a rising limit in periods, and how many distances from the cheap limit it tries.
_GAINS, _INTEGRAL_TIMES, _LEADS = (0.7, 1.5, 3, 6, 12), (4, 12, 36), (1, 4, 8, 16, 32)
_DISTANCES = 24
# An input's effect is read off after so many periods, which outlast any dead time here.
_FELT = 5
# The back-offs that do-mpc tries, in the sensor's noise, until it keeps the rate.
_BACK_OFFS = (1.0, 1.5, 2.25, 3.4, 5.0, 7.5)


def thermostat(
    plant: Plant, aim: Callable[[int], Array], gain: Array | float, integral_time: Array | float
) -> Decide:
    """A PI for each output, with anti-windup. Inputs that share one work in their merit order."""
    effects = (np.linalg.matrix_power(plant.A, _FELT) @ plant.B)[: plant.n] * plant.largest
    sign, band = np.sign(effects[0, 0]), (plant.most - plant.least).min(axis=0)
    total: Array | float = 0.4

    def decide(y: Array, k: int) -> Array:
        nonlocal total
        push = gain * sign * (aim(k) - y) / band
        total = np.clip(total + push / integral_time, 0, 1)
        demand = np.clip(total + push, 0, 1)
        if plant.n == len(plant.largest):
            return np.asarray(demand * plant.largest)
        shares = effects[0] / effects.sum()
        costs = plant.prices[k] * plant.largest / shares
        before = (costs < costs[:, None]) @ shares
        return np.asarray(((demand - before) / shares).clip(0, 1) * plant.largest)

    return decide


def logged(plant: Plant, rng: np.random.Generator) -> Week:
    """A thermostat whose set-point steps within the band, with steps added to each input."""
    low, high, m = plant.least.max(axis=0), plant.most.min(axis=0), len(plant.largest)
    shakes = rng.choice([-0.2, 0.2], (LOGGED * DAY // 6, m)).repeat(6, axis=0) * plant.largest
    periods = 35 + 9 * np.arange(plant.n)
    usual = thermostat(
        plant, lambda k: (low + high) / 2 + (high - low) / 3 * np.sign(np.sin(k / periods)), 1, 12
    )
    return run(
        plant,
        plant.start,
        lambda y, k: (usual(y, k) + shakes[k]).clip(0, plant.largest),
        range(LOGGED * DAY),
    )


def best_thermostat(plant: Plant, x: Array) -> Week:
    """The cheapest that keeps the rate. All of the grid runs at once."""
    distances = np.geomspace(plant.noise, (plant.most - plant.least).min() / 2, _DISTANCES)
    grid = np.array(list(product(_GAINS, _INTEGRAL_TIMES, range(len(_LEADS)), distances)))
    sign = np.sign((np.linalg.matrix_power(plant.A, _FELT) @ plant.B)[0, 0])
    edge = plant.least if sign > 0 else -plant.most
    edges = np.array([maximum_filter1d(edge, lead, 0, origin=-(lead // 2)) for lead in _LEADS])

    def of(rows: Array) -> Decide:
        gain, integral_time, lead, distance = np.moveaxis(rows[..., None], -2, 0)
        coming = edges[lead[..., 0].astype(int)]
        return thermostat(
            plant,
            lambda k: sign * (coming[..., k, :] + distance),
            gain,
            integral_time,
        )

    tried = run(plant, np.tile(x, (len(grid), 1)), of(grid))
    bills = np.where(tried.beyond(plant) <= RATE, tried.bill(plant), np.inf)
    if np.isinf(bills.min()):
        raise RuntimeError("No thermostat of the grid keeps the limits.")
    return run(plant, x, of(grid[bills.argmin()]))


def least_bill(plant: Plant, x: Array) -> float:
    """One linear program over the week, with the true plant and the true future."""
    steps, (size, m) = np.array(TASK), plant.B.shape
    count = len(steps)
    dynamics = sparse.eye(count * size) - sparse.kron(sparse.eye(count, k=-1), plant.A)
    rows = sparse.hstack([dynamics, -sparse.kron(sparse.eye(count), plant.B)])
    right = np.c_[plant.w[steps], plant.load[steps]] @ plant.drives[:, -2:].T
    right[0] += plant.A @ x
    states = np.tile([-np.inf, np.inf], (count, size, 1))
    later = steps[DAY // 2 :] + 1
    states[DAY // 2 :, : plant.n] = np.dstack([plant.least[later], plant.most[later]])
    bounds = np.vstack(
        [states.reshape(-1, 2), np.tile(np.c_[np.zeros(m), plant.largest], (count, 1))]
    )
    costs = np.r_[np.zeros(count * size), plant.prices[steps].ravel()]
    best = linprog(costs, A_eq=rows, b_eq=right.ravel(), bounds=bounds)
    if not best.success:
        raise RuntimeError(best.message)
    return float(costs[count * size + DAY * m :] @ best.x[count * size + DAY * m :])


def best_do_mpc(plant: Plant, x: Array) -> Week:
    """With the least back-off that keeps the rate."""
    for back_off in _BACK_OFFS:
        if (week := run(plant, x, _do_mpc(plant, x, back_off * plant.noise))).beyond(plant) <= RATE:
            break
    return week


def _do_mpc(plant: Plant, start: Array, back_off: float) -> Decide:
    """Economic MPC a day ahead, with our forecasts, and a Kalman filter that knows the true noise.

    The filter's last state is the load. A forecast's present error fades as it truly does.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import casadi
        import do_mpc
    warnings.filterwarnings("ignore", module="do_mpc|casadi")

    (size, m), n = plant.B.shape, plant.n
    poles = [np.corrcoef(own[1:], own[:-1])[0, 1] for own in (plant.load, plant.w - plant.forecast)]
    A = np.block([[plant.A, plant.drives[:, -1:]], [np.zeros((1, size)), poles[0]]])
    drives, C = np.vstack([plant.drives[:, :-1], np.zeros(m + 1)]), np.eye(n, size + 1)
    noise = plant.noise**2 * np.eye(n)
    kicks = np.diag(np.r_[np.full(size, 1e-9), plant.load.var() * (1 - poles[0] ** 2)])
    P = solve_discrete_are(A.T, C.T, kicks, noise)
    gain = P @ C.T @ np.linalg.inv(C @ P @ C.T + noise)

    model = do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", (size + 1, 1)), model.set_variable("_u", "u", (m, 1))
    sizes = {"w": 1, "price": m, "least": n, "most": n}
    w, price, least, most = (model.set_variable("_tvp", key, (sizes[key], 1)) for key in sizes)
    model.set_rhs("x", following := casadi.DM(A) @ x + casadi.DM(drives) @ casadi.vertcat(u, w))
    model.set_expression("bill", price.T @ u)
    model.set_expression("beyond", casadi.vertcat(least - following[:n], following[:n] - most))
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = DAY, plant.period
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=model.aux["bill"], mterm=casadi.DM(0))
    mpc.set_rterm(u=0.0)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = np.zeros(m), plant.largest
    penalty = float(plant.prices.max(axis=0) @ plant.largest) / plant.noise
    mpc.set_nl_cons("limits", model.aux["beyond"], -back_off, True, penalty)
    ahead, estimate, now = mpc.get_tvp_template(), np.append(start, 0.0), TASK.start

    def told(_: float) -> object:
        steps = np.minimum(now + np.arange(DAY + 2), now - now % RESENT + DAY - 1)
        error = (plant.w - plant.forecast)[now] * poles[1] ** np.arange(DAY + 1)
        parts = (plant.forecast[steps[:-1]] + error, plant.prices[steps[:-1]])
        ahead.master = casadi.DM(
            np.column_stack([*parts, plant.least[steps[1:]], plant.most[steps[1:]]]).ravel()
        )
        return ahead

    mpc.set_tvp_fun(told)
    mpc.setup()
    mpc.x0 = estimate
    mpc.set_initial_guess()

    def decide(y: Array, k: int) -> Array:
        nonlocal estimate, now
        estimate, now = estimate + gain @ (y - C @ estimate), k
        u = mpc.make_step(estimate).ravel().clip(0, plant.largest)
        if not mpc.solver_stats["success"]:
            raise RuntimeError(f"do-mpc found no plan in period {k}.")
        mpc.reset_history()
        estimate = A @ estimate + drives @ np.append(u, plant.w[k])
        return np.asarray(u)

    return decide
