"""From measurements to a device file: experiments, fits and updates."""

__all__: list[str] = []
