"""Numerical synthesis of qudit gates from native gates."""

__all__: list[str] = []
