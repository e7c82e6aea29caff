"""`Situation`: the parameters of one solve. It holds no method."""

from typing import NamedTuple

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.schedule import Schedule


class Recent(NamedTuple):
    """What a tube remembers of the last steps."""

    #: The share of s that is the loop's own answer to recent errors.
    noise: Array
    #: The regressor [z, u] after the load's filter.
    anchor: Array


class Situation(NamedTuple):
    """All that changes from one solve to the next."""

    #: The model's state, (nz,).
    z: Array
    #: Added to every disturbance, (n,).
    load: Array
    #: The input that rates count from, (m,).
    previous: Array
    #: The centre of the states' cost, (n,) or (T, n).
    reference: Array
    #: The centre of the inputs' cost, (m,) or (T, m).
    input_reference: Array
    #: How far each chance limit is moved inward for the scenarios, (L,). Their mean stays within
    #: the limit itself, however far a negative margin moves it outward.
    margins: Array | None = None
    #: For a tube: where spare inputs are brought back to, (m,), and what it remembers.
    rest: Array | None = None
    recent: Recent | None = None
    #: What the last plan pursued, (n,).
    pursued: Array | None = None
    #: Under `tracking.careful`: the input that the rig has lately needed, (m,).
    usual_input: list[float] | None = None
    #: What lies ahead. Left out, the settings hold.
    schedule: Schedule | None = None
