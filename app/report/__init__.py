"""A run or a schedule as one HTML page that needs nothing else."""

__all__: list[str] = []
