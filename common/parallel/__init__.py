"""Work on other threads, processes and machines."""

__all__: list[str] = []
