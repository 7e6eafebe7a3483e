"""Controls, the attractor, and encodings compared."""

__all__: list[str] = []
