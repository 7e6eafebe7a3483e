"""The ways to realise a logical gate on a device."""

__all__: list[str] = []
