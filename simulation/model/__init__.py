"""What the engines share: the spaces that a schedule uses, and its timeline."""

__all__: list[str] = []
