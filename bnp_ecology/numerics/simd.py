"""An exp and a log that LLVM can vectorise, good to about 1e-14. Numba's own call libm for each value."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from bnp_ecology.numerics.compiled import inlined

_LOG_2 = math.log(2)
EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12))
ATANH_SERIES = tuple(2 / power for power in range(1, 18, 2))
BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@intrinsic
def _as_bits(context: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda c, builder, s, args: builder.bitcast(
        args[0], c.get_value_type(types.int64)
    )


@intrinsic
def _from_bits(context: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda c, builder, s, args: builder.bitcast(
        args[0], c.get_value_type(types.float64)
    )


@inlined
def _cubic(c: tuple[float, ...], first: int, x: float, x2: float) -> float:
    # Estrin's scheme: its halves do not wait for each other, as Horner's steps do.
    return (c[first] + c[first + 1] * x) + x2 * (c[first + 2] + c[first + 3] * x)


@inlined
def vexp(x: float) -> float:
    """``x`` is clamped to +-700, so the result is finite and not 0."""
    x = -700.0 if not x > -700.0 else x
    x = 700.0 if x > 700.0 else x
    twos = np.floor(x * (1 / _LOG_2) + 0.5)
    r = x - twos * _LOG_2
    c, r2 = EXP_SERIES, r * r
    series = _cubic(c, 0, r, r2) + r2 * r2 * (_cubic(c, 4, r, r2) + r2 * r2 * _cubic(c, 8, r, r2))
    return series * _from_bits((np.int64(np.int32(twos)) + 1023) << 52)


@inlined
def vlog(x: float) -> float:
    """A very negative number, but a finite one, where ``x`` has underflowed or is not a number."""
    bits = _as_bits(x)
    twos = (bits - BITS_OF_ROOT_HALF) >> 52
    mantissa = _from_bits(bits - (twos << 52))
    z = (mantissa - 1) / (mantissa + 1)
    s, c = z * z, ATANH_SERIES
    s2 = s * s
    series = _cubic(c, 0, s, s2) + s2 * s2 * (_cubic(c, 4, s, s2) + s2 * s2 * c[8])
    return z * series + np.int32(twos) * _LOG_2 if x > 1e-300 else -1e30


@inlined
def softplus(x: float) -> float:
    """log(1 + exp(x)), which is -log(1 - p) for the log-odds x."""
    return (x if x > 0 else 0.0) + vlog(1 + vexp(-abs(x)))
