"""The QuTiP engine, kept apart from the others so that it can check them."""

__all__: list[str] = []
