"""Every picture. Results reach it through one lazy hook, in `common.display`."""

__all__: list[str] = []
