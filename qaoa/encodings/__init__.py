"""Integer variables on qubits, through Qiskit."""

__all__: list[str] = []
