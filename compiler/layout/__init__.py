"""Placement and routing on plain numbers: qudits and modes are indices, and gates are tasks."""

__all__: list[str] = []
