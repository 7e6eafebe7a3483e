"""exp(i·angle) for kernels, with no branch and no call: several times as fast as cos and sin."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

_TERMS = 9


def phasor(angle: float) -> complex:
    """Its error is a few roundings of the angle, or of 1 if that is larger."""
    return cmath.exp(1j * angle)


type_callable(phasor)(lambda _: lambda angle: types.complex128)


@lower_builtin(phasor, types.Number)
def _generate(context: Any, builder: Any, call: Any, values: Sequence[Any]) -> Any:
    """Taylor's series of a quarter of the angle, less its whole turns, and two squarings."""
    angle = context.cast(builder, values[0], call.args[0], types.float64)
    number = angle.type

    def times(first: Any, second: Any) -> Any:
        return builder.fmul(first, second, flags=("contract",))

    def plus(first: Any, second: Any) -> Any:
        return builder.fadd(first, second, flags=("contract",))

    turns = builder.fmul(angle, number(1 / math.tau))
    nearest = builder.module.declare_intrinsic("llvm.rint", [number])
    quarter = times(builder.fsub(turns, builder.call(nearest, [turns])), number(math.pi / 2))
    square, cos, sin = times(quarter, quarter), number(0), number(0)
    for n in reversed(range(_TERMS)):
        cos = plus(times(cos, square), number((-1) ** n / math.factorial(2 * n)))
        sin = plus(times(sin, square), number((-1) ** n / math.factorial(2 * n + 1)))
    sin = times(sin, quarter)
    for _ in range(2):
        twice = plus(sin, sin)
        cos, sin = plus(number(1), times(builder.fneg(sin), twice)), times(cos, twice)
    return cgutils.make_anonymous_struct(builder, [cos, sin])
