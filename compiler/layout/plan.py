"""The best of several placements and routings."""

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.cache import cached
from fockstack.common.progress import track
from fockstack.compiler.layout.geometry import UNREACHABLE, Geometry, Link
from fockstack.compiler.layout.placement import Placer
from fockstack.compiler.layout.rounds import Router, RoutingStyle
from fockstack.compiler.layout.tasks import ANYWHERE, Task

_STYLES = [RoutingStyle(*s) for s in ((8, 6, 0.1), (0, 1, 0.5), (3, 1, 0.5), (10, 3, 2), (1, 0, 1))]
_TASKS_IN_ALL = 12_000
_MOST_ATTEMPTS = 200
_ATTEMPTS_PER_PLACEMENT = 10


@cached
def plan(
    tasks: tuple[Task, ...],
    qudits: int,
    rest: tuple[float, ...],
    controlled: tuple[int, ...],
    swaps: tuple[Link, ...],
    entanglers: tuple[Link, ...],
    seed: int,
) -> tuple[Array, tuple[int, ...]] | int:
    """The steps and each qudit's last mode; or else a task that no placement found could serve."""
    geometry = Geometry(rest, controlled, swaps, entanglers)
    placer, random = Placer(tasks, qudits, geometry), np.random.default_rng(seed)
    attempts = min(max(_TASKS_IN_ALL // max(len(tasks), 1), 1), _MOST_ATTEMPTS, 1 + len(tasks) ** 2)
    best, stuck = None, None
    for attempt in track(range(attempts), "placing and routing"):
        if attempt % _ATTEMPTS_PER_PLACEMENT == 0:
            modes = placer.place(random)
            stuck = _impossible(tasks, [*modes, geometry.control], geometry)
        if stuck is not None:
            continue
        style = _STYLES[attempt % len(_STYLES)]
        router = Router(tasks, geometry, modes, style, int(random.integers(2**32)))
        for _ in track(iter(router.play_round, False), "round"):
            pass
        if best is None or router.error < best.error * (1 - 1e-9):
            best = router
    if best is None:
        return stuck or 0
    return np.array(best.steps, dtype=int).reshape(-1, 3), tuple(best.modes[:-1])


def _impossible(tasks: tuple[Task, ...], modes: list[int], geometry: Geometry) -> int | None:
    for index, (first, second, _) in enumerate(tasks):
        if second != ANYWHERE and geometry.gaps[modes[first], modes[second]] == UNREACHABLE:
            return index
    return None
