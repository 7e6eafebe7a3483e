"""Readers of problem files."""

__all__: list[str] = []
