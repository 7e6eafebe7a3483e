"""The device model, its Hamiltonian terms and the built-in devices."""

__all__: list[str] = []
