"""The schedule and the pulse shapes of the native gates."""

__all__: list[str] = []
