"""From what a user asks for to a logical circuit."""

__all__: list[str] = []
