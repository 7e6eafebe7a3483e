"""The schedules that calibration plays."""

__all__: list[str] = []
