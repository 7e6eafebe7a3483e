"""One module for each command. Heavy imports wait until a command runs, to keep --help quick."""

__all__: list[str] = []
