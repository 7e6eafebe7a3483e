"""The kernels that nearly every shot needs, for a second process to compile on the first run."""

from numba import types

from fockstack.common.kernels import Signatures, compile_ahead, compile_in_turn
from fockstack.simulation.fast.propagator_kernels import fill_products, fill_steps
from fockstack.simulation.sampler.core_kernels import apply_gates, reduced_densities
from fockstack.simulation.sampler.jump_kernels import (
    JumpProgram,
    walk,
    walk_and_measure,
    walk_to_sector,
)


def signatures() -> Signatures:
    """The longest first, and then the last needed first, so the two processes meet half way."""
    number, reals, flags = types.float64, types.float64[::1], types.boolean[::1]
    ints, table, streams = types.int64[::1], types.int64[:, ::1], types.uint64[::1]
    vector, matrix = types.complex128[::1], types.complex128[:, ::1]
    matrices = types.complex128[:, :, ::1]
    cores, gates = types.float32[:, ::1], types.complex64[:, :, ::1]
    shape, run = types.UniTuple(types.int64, 5), types.UniTuple(types.int64, 2)
    program = types.NamedTuple([table] * 3 + [ints, vector] + [table] * 3, JumpProgram)
    shots = reals, flags, streams, table
    steps = matrix, reals, types.int64, matrices, matrix
    return [
        (walk, (program, run, ints, matrix, number, streams, ints, number)),
        (walk_and_measure, (program, run, ints, reals, streams, table, number)),
        (walk_to_sector, (program, run, table, table, matrices, *shots, number, matrices)),
        (reduced_densities, (cores, ints, shape)),
        (apply_gates, (cores, ints, gates, shape, shape, cores, ints)),
        (fill_steps, (table, vector, types.float64[:, ::1], *steps)),
        (fill_products, (ints, matrix, table)),
    ]


def precompile() -> None:
    compile_ahead(__name__, signatures())


if __name__ == "__main__":
    compile_in_turn(signatures())
