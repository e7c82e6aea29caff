"""A two-joint arm in MuJoCo, and a task for it. Angles count from hanging straight down."""

import mujoco
import numpy as np

from examples.rig import Rig
from udsmpc_ros.arrays import Array

JOINTS = ("shoulder", "elbow")
#: The task's parts, in periods: before and after the payload grows from 0.2 kg to 0.8 kg.
BEFORE, AFTER = slice(0, 600), slice(600, 1400)

_MODEL = """
<mujoco>
  <option timestep="0.002" integrator="implicitfast"/>
  <default>
    <joint axis="0 -1 0" damping="0.4" frictionloss="0.1" armature="0.02"/>
    <geom type="capsule" size="0.025" contype="0"/>
  </default>
  <worldbody>
    <body>
      <joint name="shoulder"/>
      <geom fromto="0 0 0 0 0 -0.35" mass="1.2"/>
      <body pos="0 0 -0.35">
        <joint name="elbow"/>
        <geom fromto="0 0 0 0 0 -0.3" mass="0.8"/>
        <body name="payload" pos="0 0 -0.3"><geom type="sphere" size="0.04" mass="0.2"/></body>
      </body>
    </body>
  </worldbody>
</mujoco>
"""
# Standard deviations: the torque that cables and gears add, and the sensors' noise.
_TORQUE_NOISE = 0.1
_SENSOR_NOISE = np.array([1e-4, 1e-4, 2e-3, 2e-3])


def _task() -> Array:
    """The shoulder swings. The elbow swings too, and rests each time at its limit of 0.7 rad."""
    time = 0.02 * np.arange(1, AFTER.stop + 1)
    shoulder = 0.5 + 0.15 * np.sin(2 * np.pi * time / 5)
    elbow = np.minimum(0.6 - 0.2 * np.cos(2 * np.pi * time / 4), 0.7)
    angles = np.column_stack([shoulder, elbow])
    return np.hstack([angles, np.gradient(angles, time, axis=0)])


class ArmRig(Rig):
    SETTINGS = "arm.yaml"
    TASK = _task()
    DISTURBED_AT = AFTER.start
    PREVIEW = True

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._model = mujoco.MjModel.from_xml_string(_MODEL)
        self._data, self._scratch = mujoco.MjData(self._model), mujoco.MjData(self._model)

    def read(self) -> Array:
        state = np.concatenate([self._data.qpos, self._data.qvel])
        return state + _SENSOR_NOISE * self._rng.standard_normal(4)

    def advance(self, u: Array, seconds: float) -> None:
        self._data.qfrc_applied = u + _TORQUE_NOISE * self._rng.standard_normal(2)
        mujoco.mj_step(self._model, self._data, round(seconds / self._model.opt.timestep))

    def disturb(self) -> None:
        self._model.body("payload").mass = 0.8
        mujoco.mj_setConst(self._model, self._scratch)

    def gravity(self, angles: Array) -> Array:
        """The efforts that hold the arm still at these angles."""
        self._scratch.qpos = angles
        mujoco.mj_forward(self._model, self._scratch)
        return np.array(self._scratch.qfrc_bias)
