"""A fixed piece of work, timed beside each run of a study to show how fast the machine was.

Never change the work: stored times of it are compared with new ones.
"""

import time

import numpy as np

_LOOPS, _NUMBERS, _GATHERS = 100_000, 2**18, 4
"""About 10 ms in all: half of it arithmetic, and half scattered reads of 2 MB."""


def calibration_seconds() -> float:
    """Time a fixed piece of work, in CPU seconds, which leave out any wait for a core."""
    places = np.arange(_NUMBERS) * 40_503 % _NUMBERS
    gathered, total = places.copy(), 0
    began = time.process_time()
    for number in range(_LOOPS):
        total = (total + number * number) % 251
    for _ in range(_GATHERS):
        np.take(places, places, out=gathered, mode="wrap")
    return time.process_time() - began
