"""Small functions from circuit to circuit."""

__all__: list[str] = []
