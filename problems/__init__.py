"""Value tables, constraints and classical solvers."""

__all__: list[str] = []
