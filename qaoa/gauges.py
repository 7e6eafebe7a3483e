"""Gauges: which value each Fock level stands for."""

from collections.abc import Callable, Sequence

from fockstack.common.errors import InputError
from fockstack.common.models import suggestion
from fockstack.problems.problem import Problem

Gauge = tuple[tuple[int, ...], ...]
"""For each variable, the value that level n stands for."""
GaugeRule = Callable[[Problem, tuple[int, ...]], Sequence[Sequence[int]]]
"""A user's own rule: from the problem and the target to a gauge."""
RULES = ("none", "shift", "swap", "ladder")


def choose_gauge(
    problem: Problem,
    target: Sequence[int] | None,
    rule: str | GaugeRule,
    *,
    attractor: Sequence[int] | None = None,
    current: Gauge | None = None,
) -> Gauge:
    """A gauge in which the `attractor` levels, by default vacuum, stand for `target`.

    `shift` and `swap` are composed with the `current` gauge. `none`, or no target, keeps it.
    """
    if not callable(rule) and rule not in RULES:
        known = f"{', '.join(RULES)} or, on a device, cheapest{suggestion(str(rule), RULES)}"
        raise InputError(f"gauge is {rule!r}, but must be one of {known}")
    current = current or problem.domains
    if target is None:
        return current
    target = problem.check_assignment(target, "the target")
    levels = check_attractor(problem, attractor)
    if callable(rule):
        return _compatible(problem, rule(problem, target), target, levels)
    if rule == "none":
        return current
    if rule == "ladder":
        return tuple(_ladder(problem, i, target, level) for i, level in enumerate(levels))
    move = _shift if rule == "shift" else _swap
    return tuple(map(move, current, target, levels))


def check_gauge(problem: Problem, gauge: Sequence[Sequence[int]]) -> Gauge:
    """Refuse anything but one order of each variable's domain."""
    try:
        rows = [list(values) for values in gauge]
    except TypeError:
        raise InputError(f"the gauge is {gauge!r}, but must list each variable's values") from None
    if len(rows) != len(problem.names):
        count = f"the problem has {len(problem.names)} variables"
        raise InputError(f"the gauge has {len(rows)} entries, but {count}")
    for name, values, domain in zip(problem.names, rows, problem.domains, strict=True):
        if len(values) != len(domain) or any(value not in values for value in domain):
            limit = f"it must be an order of {list(domain)}"
            raise InputError(f"the gauge of {name!r} is {values}, but {limit}")
    return tuple(tuple(map(int, values)) for values in rows)


def check_attractor(problem: Problem, attractor: Sequence[int] | None) -> tuple[int, ...]:
    """The attractor's level for each variable. A single level serves every qudit that has it."""
    sizes = [len(domain) for domain in problem.domains]
    if attractor is None:
        return (0,) * len(sizes)
    if len(attractor) == 1 and attractor[0] in range(max(sizes)):
        return tuple(min(int(attractor[0]), size - 1) for size in sizes)
    if len(attractor) not in (1, len(sizes)):
        raise InputError(f"the attractor has {len(attractor)} levels, but needs 1 or {len(sizes)}")
    for name, level, size in zip(problem.names, attractor, sizes, strict=False):
        if level not in range(size):
            limit = f"its levels run from 0 to {size - 1}"
            raise InputError(f"the attractor puts {name!r} at level {level}, but {limit}")
    return tuple(map(int, attractor))


def levels_by_distance(size: int, attractor: int) -> tuple[int, ...]:
    """The ladder that noise descends, from its foot."""
    return tuple(sorted(range(size), key=lambda level: abs(level - attractor)))


def _shift(values: tuple[int, ...], target: int, level: int) -> tuple[int, ...]:
    by = (values.index(target) - level) % len(values)
    return values[by:] + values[:by]


def _swap(values: tuple[int, ...], target: int, level: int) -> tuple[int, ...]:
    exchange = {target: values[level], values[level]: target}
    return tuple(exchange.get(value, value) for value in values)


def _ladder(
    problem: Problem, variable: int, target: tuple[int, ...], level: int
) -> tuple[int, ...]:
    """The better a value is with the neighbours at the target, the nearer it is to the attractor.

    Ties keep the order of a shift, which leaves the mixer as it is.
    """
    cost = problem.penalised.local(variable, target)
    first, *others = _shift(problem.domains[variable], target[variable], 0)
    ranked = [first, *sorted(others, key=lambda value: -cost[value])]
    placed = zip(levels_by_distance(len(ranked), level), ranked, strict=True)
    return tuple(value for _, value in sorted(placed))


def _compatible(
    problem: Problem,
    proposed: Sequence[Sequence[int]],
    target: tuple[int, ...],
    attractor: tuple[int, ...],
) -> Gauge:
    gauge = check_gauge(problem, proposed)
    for name, values, value, level in zip(problem.names, gauge, target, attractor, strict=True):
        if values[level] != value:
            limit = f"level {level} must stand for its target value, {value}"
            raise InputError(f"the gauge rule gave {name!r} the order {list(values)}, but {limit}")
    return gauge
