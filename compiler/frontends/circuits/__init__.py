"""Other libraries' circuits and their text files, read as our own Circuit."""

__all__: list[str] = []
