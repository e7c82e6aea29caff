"""Cantera's reactor network."""

import cantera
import numpy as np

from benchmarks.suite.plant import Lqg, Pid, Plant, at_rest
from udsmpc_ros.arrays import Array

_KELVIN, _KILO = 273.15, 1e3


def gas_vessel() -> Plant:
    """Air flows through a heated vessel of 50 l. The load is a rise of the flow by a seventh."""
    supply, ambient, contents = (cantera.Solution("air.yaml") for _ in range(3))
    vessel = cantera.IdealGasReactor(contents, volume=0.05, clone=False)
    vessel.chemistry_enabled = False
    source, sink = (cantera.Reservoir(gas, clone=False) for gas in (supply, ambient))
    feed, outlet = cantera.MassFlowController(source, vessel), cantera.Valve(vessel, sink)
    heater, network = cantera.Wall(sink, vessel, A=1.0), cantera.ReactorNet([vessel])
    network.rtol = 1e-9

    def dynamics(x: Array, u: Array, on: float) -> Array:
        contents.TP = x[1] + _KELVIN, _KILO * x[0]
        vessel.syncState()
        feed.mass_flow_rate, outlet.valve_coeff = 0.014 + 0.002 * on, 3e-9 * max(u[0], 0)
        heater.heat_flux, network.initial_time = _KILO * u[1], 0.0
        network.advance(0.5)
        return np.array([vessel.phase.P / _KILO, vessel.phase.T - _KELVIN])

    start, start_input = at_rest(dynamics, [250, 80], [30, 0.8], {0: 250, 1: 80})
    return Plant(
        kind="Cantera; a valve's gain goes with the pressure",
        period=0.5,
        signals={
            "pressure": {"reference": 250, "max": 520},
            "temperature": {"reference": 80, "max": 200},
            "valve": {"min": 0, "max": 100},
            "heater": {"min": 0, "max": 3},
        },
        dynamics=dynamics,
        start=start,
        start_input=start_input,
        noise=[0.6, 0.3],
        set_points=[[250, 80], [170, 60], [500, 150]],
        part=140,
        is_lost=lambda x: x[0] > 800 or x[1] > 350,
        baseline=Lqg([1, 2], [1, 1000], 0.1, 0.1),
        other_baseline=Pid([-1.5, 0.04], [6, 8]),
    )
