"""x to a power, as plain arithmetic that the compiler can do for eight pipes at once.

The C library's `pow` was half the cost of balancing a Hazen-Williams network.
"""

import math

import numpy as np

from ..common.jit import kernel

_ROOT_HALF = 0x3FE6A09E667F3BCD
"""The bits of √½."""
_LOG = tuple(2 / math.log(2) / k for k in range(17, 0, -2))
_EXP = tuple(math.log(2) ** k / math.factorial(k) for k in range(12, -1, -1))


@kernel
def power(x: float, exponent: float) -> float:
    """To 1e-14, for a positive x and an exponent between 0 and 1."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_HALF) >> 52
    mantissa = np.int64(bits - (twos << 52)).view(np.float64)
    s, series = (mantissa - 1) / (mantissa + 1), 0.0
    for term in _LOG:
        series = series * s * s + term
    log = exponent * (twos + s * series)
    whole, series = np.floor(log + 0.5), 0.0
    for term in _EXP:
        series = series * (log - whole) + term
    return float(series * np.int64((np.int64(whole) + 1023) << 52).view(np.float64))
