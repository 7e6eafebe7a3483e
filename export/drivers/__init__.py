"""Each module is copied as it is into an export, as program.py, and so imports nothing of ours.

All that differs between exports is in program.json, so no name can ever become code.
"""

__all__: list[str] = []
