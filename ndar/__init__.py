"""Noise-Directed Adaptive Remapping."""

__all__: list[str] = []
