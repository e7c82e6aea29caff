"""The arguments of one solve."""

from typing import NamedTuple

from udsmpc_ros.arrays import Array


class Situation(NamedTuple):
    """All that changes from one solve to the next. Everything in the program is affine in it."""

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
