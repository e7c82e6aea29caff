"""A room at 21 °C on a heater in percent, with a lag of 30 periods. Its wall may have a sensor."""

import numpy as np

from udsmpc_ros import Config, Trajectory


class Room:
    def __init__(self, seed=0, delay=0, wall=False):
        self.rng, self.delay, self.n = np.random.default_rng(seed), delay, 1 + wall
        self.sent = 50.0
        self.rest()

    def rest(self):
        self.x, self.line = np.array([21.0, 16.2]), [50.0] * self.delay

    def move(self, heater, load=0.0):
        self.line.append(heater)
        air, wall = self.x
        self.x += (5 + load + 0.32 * self.line.pop(0) - air) / 30, (0.7 * air + 1.5 - wall) / 40

    def read(self):
        return self.rng.normal(self.x[: self.n], 0.03)

    def log(self, steps=600):
        heater = self.rng.uniform(25, 75, steps // 20).repeat(20)
        rows = [self.read(), *((self.move(u), self.read())[1] for u in heater)]
        self.rest()
        return Trajectory(rows, np.c_[heater])


def settings(wall=None, **changes):
    signals = {"air": {"reference": 21.0}, "heater": {"min": 0.0, "max": 100.0}}
    signals |= {} if wall is None else {"wall": wall}
    roles = {"states": ["air"] + ["wall"] * (wall is not None), "inputs": ["heater"]}
    usual = {"period": 10.0, "seed": 0, "tuning.auto": True, "signals": signals}
    return Config.from_dict(roles | usual).updated(changes)


def heat(controller, room, steps, load=lambda k: 0.0, act=float, read=None, is_lost=None):
    """The true air temperatures and the commands, up to any stop. A lost state's command holds."""
    rows, last = [], -1
    for k in range(steps):
        y = read(k, room.read()) if read else room.read()
        if k == 0 or not (is_lost and is_lost(k)):
            step = controller.step(y, periods=k - last, applied=[room.sent])
            room.sent, last = step.u[0], k
            if step.mode == "safe":
                break
        room.move(act(room.sent), load(k))
        rows.append((room.x[0], room.sent))
    return np.reshape(rows, (-1, 2)).T
