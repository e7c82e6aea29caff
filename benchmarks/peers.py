"""The paper's program for other solvers. Each peer returns a function from x to the first input.

All but do-mpc get the condensed matrices ready made, and keep what they can between solves.
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from udsmpc_ros import Config, ScenarioProgram, Scenarios
from udsmpc_ros.arrays import Array

Solver = Callable[[Array], float]
BRANCHES = 64


class Condensed:
    """min v' H v / 2 + (f + F x) . v  subject to  A v <= b + B x, with the slack last in v.

    It is built from the paper's F, G and H, for one input and lower limits on the states.
    """

    def __init__(self, config: Config, scenarios: Scenarios) -> None:
        count, horizon, n = scenarios.eta.shape
        features = np.hstack([np.ones((count, 1)), scenarios.eta.reshape(count, -1)])
        edges = np.cumsum([0] + [1 + k * n for k in range(horizon)])
        d = edges[-1]
        # Each signal, as a row over [v, x, 1].
        x = np.tile(np.eye(n, d + n + 1, d), (count, 1, 1))
        cost, rows = np.zeros((d + n + 1, d + n + 1)), []
        for k in range(horizon):
            u = np.zeros((count, 1, d + n + 1))
            u[:, 0, edges[k] : edges[k + 1]] = features[:, : 1 + k * n]
            x = scenarios.A @ x + scenarios.B @ u
            x[:, :, -1] += scenarios.eta[:, k]
            for signal, weight in (
                (x, config.of_states("weight")),
                (u, config.of_inputs("weight")),
            ):
                flat = (signal * np.sqrt(weight)[:, None]).reshape(-1, d + n + 1)
                cost += 2 * flat.T @ flat / count
            rows.append(x.reshape(-1, d + n + 1))
        left = np.vstack(rows)
        self.H = np.pad(cost[:d, :d], (0, 1))
        self.F = np.pad(cost[:d, d:-1], ((0, 1), (0, 0)))
        self.f = np.append(cost[:d, -1], config.slack.weight)
        self.A = np.pad(-left[:, :d], ((0, 1), (0, 1)))
        self.A[:, -1] = -1
        self.B = np.pad(left[:, d:-1], ((0, 1), (0, 0)))
        self.b = np.append(left[:, -1] - np.tile(config.of_states("min"), count * horizon), 0)


def ours(config: Config, scenarios: Scenarios, solver: str = "daqp") -> Solver:
    program = ScenarioProgram(config.updated({"solver": solver}), scenarios)
    return lambda x: float(program.solve(x).u[0])


def daqp_all_rows(config: Config, scenarios: Scenarios) -> Solver:
    import daqp

    qp, model = Condensed(config, scenarios), daqp.Model()
    # Beside a weight of 1e5 this curvature moves nothing, and it spares DAQP its proximal steps.
    qp.H[-1, -1] = 1.0
    model.setup(qp.H, qp.f, qp.A, qp.b)
    model.settings = {"primal_tol": 1e-9}

    def solve(x: Array) -> float:
        model.update(f=qp.f + qp.F @ x, bupper=qp.b + qp.B @ x)
        return float(model.solve()[0][0])

    return solve


def piqp_dense(config: Config, scenarios: Scenarios) -> Solver:
    import piqp

    qp, solver = Condensed(config, scenarios), piqp.DenseSolver()
    solver.setup(np.asfortranarray(qp.H), qp.f, G=np.asfortranarray(qp.A), h_u=qp.b)

    def solve(x: Array) -> float:
        solver.update(c=qp.f + qp.F @ x, h_u=qp.b + qp.B @ x)
        solver.solve()
        return float(solver.result.x[0])

    return solve


def cvxpy_with(solver: str, config: Config, scenarios: Scenarios) -> Solver:
    import cvxpy as cp

    qp = Condensed(config, scenarios)
    v, state = cp.Variable(len(qp.f)), cp.Parameter(qp.F.shape[1])
    cost = cp.quad_form(v, cp.psd_wrap(qp.H)) / 2 + (qp.f + qp.F @ state) @ v
    problem = cp.Problem(cp.Minimize(cost), [qp.A @ v <= qp.b + qp.B @ state])

    def solve(x: Array) -> float:
        state.value = x
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # An inaccurate answer shows in the table.
            problem.solve(solver)
        return float("nan" if v.value is None else np.asarray(v.value)[0])

    return solve


def do_mpc_tree(config: Config, scenarios: Scenarios) -> Solver:
    """Multi-stage MPC: each branch has one model and one constant disturbance."""
    warnings.filterwarnings("ignore", module="do_mpc|casadi")
    import do_mpc

    model = do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", (2, 1)), model.set_variable("_u", "u")
    p = model.set_variable("_p", "p", (8, 1))
    model.set_rhs("x", p[:4].reshape((2, 2)).T @ x + p[4:6] * u + p[6:])
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=config.horizon, n_robust=1, t_step=config.period)
    mpc.settings.supress_ipopt_output()
    x, u = model.x["x"], model.u["u"]
    mpc.set_objective(lterm=x.T @ x + 0.1 * u**2, mterm=x.T @ x)
    mpc.set_rterm(u=0)
    excess = config.of_states("min") - x
    mpc.set_nl_cons("low", excess, 0, soft_constraint=True, penalty_term_cons=config.slack.weight)
    template = mpc.get_p_template(BRANCHES)
    for i in range(BRANCHES):
        parts = (scenarios.A[i], scenarios.B[i], scenarios.eta[i, 0])
        template["_p", i] = np.concatenate([part.ravel() for part in parts])
    mpc.set_p_fun(lambda _: template)
    mpc.setup()
    mpc.set_initial_guess()
    return lambda state: float(mpc.make_step(state[:, None])[0, 0])


#: Each peer, and how many states it is moved on by. The slow ones skip most.
PEERS: dict[str, tuple[Callable[[Config, Scenarios], Solver], int]] = {
    "udsmpc_ros": (ours, 1),
    "udsmpc_ros, solver: osqp": (partial(ours, solver="osqp"), 10),
    "DAQP, all rows, warm": (daqp_all_rows, 1),
    "PIQP, dense": (piqp_dense, 200),
    "cvxpy with Clarabel": (partial(cvxpy_with, "CLARABEL"), 200),
    "cvxpy with OSQP": (partial(cvxpy_with, "OSQP"), 2000),
    f"do-mpc, {BRANCHES} branches (another formulation)": (do_mpc_tree, 200),
}
