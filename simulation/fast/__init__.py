"""The fast engine: exact propagators on density matrices."""

__all__: list[str] = []
