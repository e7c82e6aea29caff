"""Tasks on simulators that others wrote. Most are nonlinear, and none names a feature."""

from benchmarks.suite.outside.gases import gas_vessel
from benchmarks.suite.outside.mechanisms import acrobot, double_pole, hoist, leg, mountain_car
from benchmarks.suite.outside.motors import field_weakening, reluctance_motor, series_motor
from benchmarks.suite.outside.vehicles import boat, cornering, trailer

OUTSIDE_PLANTS = {
    make.__name__.replace("_", "-"): make
    for make in (
        *(hoist, mountain_car, acrobot, double_pole, leg),
        *(series_motor, field_weakening, reluctance_motor),
        *(trailer, cornering, boat, gas_vessel),
    )
}
