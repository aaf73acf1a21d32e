"""Eight numbers handled as one vector, for loops as short as a day of hours.

LLVM's own vector loops only pay from 32 steps or so. Each function here is plain NumPy, which
states its meaning and serves where `intrinsics` does not. Arrays must be contiguous.
"""

import math

import numba
import numpy as np

WIDTH = 8


def load(values: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The first eight of values[start:stop], with zeros for any that it lacks."""
    vector = np.zeros(WIDTH)
    for k in range(min(stop - start, WIDTH)):
        vector[k] = values[start + k]
    return vector


def store(values: np.ndarray, start: int, stop: int, vector: np.ndarray) -> None:
    """The reverse of `load`."""
    for k in range(min(stop - start, WIDTH)):
        values[start + k] = vector[k]


def spread(number: float) -> np.ndarray:
    return np.full(WIDTH, number)


def add_up(v: np.ndarray) -> float:
    """By halves, so that every processor rounds alike."""
    return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]))


def at_least(vector: np.ndarray, floor: np.ndarray) -> np.ndarray:
    return np.where(vector < floor, floor, vector)


def power_of_two(whole: np.ndarray) -> np.ndarray:
    """Of whole numbers from -1023, which gives zero."""
    return 2.0**whole * (whole > -1023.0)


def exponent_of(vector: np.ndarray) -> np.ndarray:
    """The whole part of log2, for positive numbers that are not subnormal."""
    return np.array([math.frexp(number)[1] - 1.0 for number in vector])


def compile_plainly() -> None:
    """Let compiled code call the functions above as they stand."""
    for function in (load, store, spread, add_up, at_least, power_of_two, exponent_of):
        globals()[function.__name__] = numba.njit(function)
