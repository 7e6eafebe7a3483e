"""Whether the pulses do what the gates say, on this device and on a drifted one."""

__all__: list[str] = []
