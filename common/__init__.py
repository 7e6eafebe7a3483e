"""What every layer needs: errors, files, the cache, progress and the machine's limits."""

__all__: list[str] = []
