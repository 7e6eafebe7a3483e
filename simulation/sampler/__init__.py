"""The sampler: shots as quantum trajectories."""

__all__: list[str] = []
