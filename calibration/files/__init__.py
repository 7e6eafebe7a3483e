"""Reading the files that labs save."""

__all__: list[str] = []
