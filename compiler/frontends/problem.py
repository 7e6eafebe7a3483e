"""One call from a graph or a problem to its schedule."""

from collections.abc import Sequence
from typing import Any

from fockstack.common.errors import InputError
from fockstack.compiler.compilation import Compilation
from fockstack.compiler.frontends.cheapest import cheapest_gauge
from fockstack.compiler.frontends.qaoa_compiler import Compiler
from fockstack.problems.readers.load import load_problem
from fockstack.qaoa.gauges import GaugeRule, choose_gauge


def compile_problem(
    problem: Any,
    k: int | None = None,
    *,
    target: Sequence[int] | None = None,
    gauge: str | GaugeRule = "ladder",
    **options: Any,
) -> Compilation:
    """Compile QAOA for a file, a networkx graph or a Problem. `options` are those of Compiler.

    `target` is the assignment that vacuum stands for, and `gauge` the rule that orders the rest.
    """
    compiler = Compiler(load_problem(problem, k), **options)
    if target is not None and gauge == "none":
        raise InputError("a target was given, but the gauge 'none' cannot put it at vacuum")
    if gauge == "cheapest":
        return compiler.compile(cheapest_gauge(compiler, target))
    return compiler.compile(choose_gauge(compiler.problem, target, gauge))
