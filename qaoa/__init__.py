"""Angles, mixers, gauges, light cones and state vectors."""

__all__: list[str] = []
