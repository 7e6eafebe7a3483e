"""Reading what users save, and writing files whole."""

__all__: list[str] = []
