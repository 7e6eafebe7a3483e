"""A synthesised state or gate as one step of a sequence."""

from numpy.typing import ArrayLike

from fockstack.common.files.access import PathLike
from fockstack.compiler.frontends.synthesize import synthesize
from fockstack.compiler.frontends.targets import read_target
from fockstack.compiler.sequence.joining import join
from fockstack.compiler.sequence.timeline import Timeline


def play_target(
    line: Timeline,
    source: str | PathLike | ArrayLike,
    modes: tuple[str, ...],
    levels: int | None,
    options: tuple[str, str],
    tolerance: float,
    seed: int,
) -> None:
    target = read_target(source, levels, len(modes))
    made = synthesize(
        source,
        levels=levels,
        device=line.device,
        modes=modes,
        mixer_gates=options[0],
        entangler=options[1],
        tolerance=tolerance,
        seed=seed,
    )
    join(line, made.schedule, f"{target.label} {' '.join(modes)}")
