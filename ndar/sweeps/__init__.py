"""Many runs of NDAR, over a grid of problems, devices and options."""

__all__: list[str] = []
