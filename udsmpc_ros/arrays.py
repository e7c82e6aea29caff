"""The array type of the package, and the helpers for it that every layer uses."""

import math
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import svd
from threadpoolctl import ThreadpoolController

from udsmpc_ros.errors import DataError

Array = NDArray[Any]
#: Past this, products overflow, and no sensor means it.
HUGE = 1e100
#: An unstable model's response is cut off here, long before it could overflow.
OVERFLOWING = 1e30
#: Less than this share of a size is rounding. A sum or a solve may lose seven of sixteen digits.
ROUNDING = 1e-9
#: The same for a few operations, which lose at most four. Added to a unit diagonal, it is a ridge.
FINE_ROUNDING = 1e-12
#: A finite difference's step, as a share of a size. It balances truncation against rounding.
DIFFERENCE_STEP = 1e-6


def checked(
    value: ArrayLike, shape: tuple[int | str, ...], name: str, finite: bool = True
) -> Array:
    """Return a copy of `value` as floats. A letter in `shape` stands for any length."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be an array of numbers: {error}") from None
    if array.shape != shape and (
        array.ndim != len(shape)
        or any(isinstance(want, int) and want != got for want, got in zip(shape, array.shape))
    ):
        wanted = ", ".join(map(str, shape))
        raise DataError(f"{name} has shape {array.shape}; it needs shape ({wanted}).")
    if finite and np.count_nonzero(np.isfinite(array)) < array.size:
        raise DataError(f"{name} holds NaN or infinity; give finite numbers.")
    return array


def axes(value: ArrayLike) -> int:
    """How many axes it has. Ragged rows count as one, which leaves `checked` to refuse them."""
    try:
        return int(np.ndim(value))
    except ValueError:
        return 1


def is_sane(values: Array) -> bool:
    """Whether each of these (K,) is a number, and not a huge one."""
    return math.hypot(*values.tolist()) < HUGE


def centred(samples: Array) -> Array:
    """Samples (K, ...) less their mean. numpy's own mean is slow along a first axis."""
    flat = samples.reshape(len(samples), -1)
    moved = flat - flat[0]  # Exact for what stands still.
    return (moved - np.full(len(flat), 1 / len(flat)) @ moved).reshape(samples.shape)


def spread(samples: Array) -> Array:
    """The standard deviation of samples (K, ...)."""
    squares = centred(samples).reshape(len(samples), -1) ** 2
    return np.sqrt(np.full(len(samples), 1 / len(samples)) @ squares).reshape(samples.shape[1:])


def extremes(samples: Array) -> Array:
    """The least and the most (2, n) of samples (K, n). numpy is slow along a first axis."""
    columns = np.ascontiguousarray(samples.T)
    return np.array([columns.min(axis=1, initial=np.inf), columns.max(axis=1, initial=-np.inf)])


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """U, the singular values, and V', each as far as the matrix's shorter side."""
    try:
        left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # Divide and conquer can fail at a low rank. QR is slower.
        left, sizes, right = svd(
            matrix, full_matrices=False, check_finite=False, lapack_driver="gesvd"
        )
    return left, sizes, right


def column_space(columns: Array, cut_off: float) -> Array:
    """An orthonormal basis, in any units, without directions below `cut_off` of the largest."""
    basis, sizes, _ = thin_svd(columns / np.linalg.norm(columns, axis=0).clip(1e-300))
    return basis[:, sizes > cut_off * sizes.max(initial=0.0)]


def one_thread() -> AbstractContextManager[Any]:
    """Threads gain nothing at our sizes, and idle ones spin on the control loop's core."""
    return _pools().limit(limits=1)


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()
