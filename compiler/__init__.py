"""Problems, circuits, and the passes that lower them to a schedule."""

__all__: list[str] = []
