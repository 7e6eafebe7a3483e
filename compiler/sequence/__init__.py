"""Schedules written by hand, from native gates, pulses and readings."""

__all__: list[str] = []
