"""Weighted constraint satisfaction problems, in the WCSP format of toulbar2."""

import math
from collections.abc import Callable

import numpy as np

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.machine import require_memory
from fockstack.problems.constraints import Forbid
from fockstack.problems.problem import Problem
from fockstack.problems.readers.listing import Listing
from fockstack.problems.tables import Tables, Term

_MOST_AXES = 32


def read_wcsp(text: str, listing: Listing) -> Problem:
    """Minimise the sum of the cost functions. A cost that reaches the upper bound forbids."""
    words = (word for line in listing.lines(text, "#") for word in line.split())

    def number(what: str) -> int:
        if (word := next(words, None)) is None:
            raise listing.error(f"the file ends where {what} is due: it is cut short")
        if word.startswith("-") and word[1:].isdecimal():
            kinds = "shared or global cost functions and interval variables"
            raise listing.error(f"{what} is {word[:40]}, but {kinds} cannot be expressed")
        # Files write "no bound" as the largest integer that they can.
        return (
            int(word) if word.isdecimal() and len(word) < 40 else listing.whole_number(word, what)
        )

    next(words, None)  # The problem's name.
    count, _, functions, bound = map(number, ["a number of the header"] * 4)
    limits.NODES.check(count, "the number of variables", listing.source)
    sizes = [number("the size of a variable") for _ in range(count)]
    for i, size in enumerate(sizes):
        limits.Limit(1, limits.COLOURS.most).check(
            size, f"the size of variable {i}", listing.source
        )
    terms: list[Term] = []
    constraints, offset = [], 0.0
    for index in range(functions):
        scope, table = _function(number, sizes, listing)
        forbidden = table >= float(bound)
        costs = np.where(forbidden, 0, table)
        if forbidden.any():
            constraints.append(
                Forbid(scope or (0,), forbidden if scope else np.ones(sizes[0], bool))
            )
        if not scope:
            offset += float(costs)
        elif len(scope) > 2 and costs.any():
            raise listing.error(
                f"cost function {index} has soft costs on the variables {list(scope)}, "
                "but costs can be expressed on at most two"
            )
        elif costs.any():
            terms.append((scope, costs))
    if (extra := next(words, None)) is not None:
        raise listing.error(f"{extra[:40]!r} follows the {functions} cost functions of the header")
    if offset + math.fsum(table.max() for _, table in terms) >= bound:
        listing.notice(
            f"the file counts only answers below {bound} as solutions; check the best value"
        )
    tables, names = Tables.of(sizes, terms), tuple(map(str, range(count)))
    given = names, tables.sizes, tables.unary, tables.binary
    return Problem(*given, minimise=True, constraints=tuple(constraints), offset=offset)


def _function(
    number: Callable[[str], int], sizes: list[int], listing: Listing
) -> tuple[tuple[int, ...], Array]:
    scope = tuple(number("a variable") for _ in range(number("the arity of a cost function")))
    if max(scope, default=0) >= len(sizes) or not len(set(scope)) == len(scope) <= _MOST_AXES:
        limit = f"up to {_MOST_AXES} different ones from 0 to {len(sizes) - 1}"
        raise listing.error(f"a cost function has the variables {list(scope)}, but needs {limit}")
    shape = [sizes[i] for i in scope]
    require_memory(32 * math.prod(shape), f"A cost function of {len(scope)} variables", "Split it.")
    table = np.full(shape, float(number("a default cost")))
    for _ in range(number("the number of tuples")):
        values = tuple(number("a value") for _ in scope)
        if any(value >= size for value, size in zip(values, shape, strict=True)):
            raise listing.error(f"a tuple is {list(values)}, but its variables have sizes {shape}")
        table[values] = float(number("a cost"))
    return scope, table
