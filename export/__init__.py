"""Schedules as programs for the control systems that labs run."""

__all__: list[str] = []
