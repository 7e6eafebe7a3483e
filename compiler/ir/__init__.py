"""What the passes read and write: logical circuits, native gates and blocks of pulses."""

__all__: list[str] = []
