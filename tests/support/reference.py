"""Independent checks: plain QuTiP, and other people's data where it lies beside the checkout."""

from pathlib import Path

import pytest
import replay as plain_qutip

ROOT = Path(__file__).resolve().parents[2]


def shared(relative):
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is not beside this checkout")
    return path


def replay(schedule, **options):
    """Play a schedule in plain QuTiP, with nothing of ours but its JSON."""
    return plain_qutip.replay(schedule.to_data(), **options)


def total_variation(first, second):
    """Between two dicts of probabilities; what each lacks of 1 is one more outcome, leakage."""
    inside = sum(abs(first.get(key, 0) - second.get(key, 0)) for key in {*first, *second})
    return (inside + abs(sum(first.values()) - sum(second.values()))) / 2
