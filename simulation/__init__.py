"""From a schedule to states, fidelities and samples."""

__all__: list[str] = []
