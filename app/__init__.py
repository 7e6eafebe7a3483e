"""Fockstack: from an integer optimisation problem to pulses for cavity qudits."""

__all__: list[str] = []
