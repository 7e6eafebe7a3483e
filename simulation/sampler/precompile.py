"""The kernels that nearly every shot needs, for a second process to compile on the first run."""

from numba import types

from fockstack.common.kernels import Signatures, compile_ahead, compile_in_turn
from fockstack.simulation.fast.propagator_kernels import fill_products, fill_steps
from fockstack.simulation.sampler.jump_kernels import (
    JumpProgram,
    SectorWalks,
    walk,
    walk_and_measure,
    walk_to_sector,
)
from fockstack.simulation.sampler.shot_kernels import CoreShots, StepTables, play_to_jump


def signatures() -> Signatures:
    """The longest first, and then the last needed first, so the two processes meet half way."""
    number, reals, real_rows = types.float64, types.float64[::1], types.float64[:, ::1]
    ints, table, streams = types.int64[::1], types.int64[:, ::1], types.uint64[::1]
    vector, matrix = types.complex128[::1], types.complex128[:, ::1]
    run, steps = types.UniTuple(types.int64, 2), (types.int64, types.complex128[:, :, ::1], matrix)
    program = types.NamedTuple([table] * 3 + [ints, vector] + [table] * 3, JumpProgram)
    walks = types.NamedTuple([table, table, matrix, reals, matrix, ints, real_rows], SectorWalks)
    plan = types.NamedTuple([table, reals, vector, ints], StepTables)
    shots = types.NamedTuple([types.float32[:, :, ::1], *[table] * 3], CoreShots)
    return [
        (walk, (program, run, ints, matrix, number, streams, ints, number, types.int64)),
        (walk_and_measure, (program, run, ints, reals, streams, table, number)),
        (walk_to_sector, (program, table, walks, streams, table, number)),
        (play_to_jump, (plan, shots, walks, streams, table, types.none)),
        (fill_steps, (table, vector, real_rows, matrix, reals, *steps)),
        (fill_products, (ints, matrix, table)),
    ]


def precompile() -> None:
    compile_ahead(__name__, signatures())


if __name__ == "__main__":
    compile_in_turn(signatures())
