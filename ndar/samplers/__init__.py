"""Where a round's shots come from."""

__all__: list[str] = []
