"""Models of measurements, and the tests of a fit."""

__all__: list[str] = []
