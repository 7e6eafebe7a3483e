"""One module for each control system: its hardware, its limits and its files."""

__all__: list[str] = []
