"""What an array's name and values say about it, where its file declares nothing."""

import re
from collections.abc import Sequence

import numpy as np

from fockstack.calibration.files.arrays import LabArray

AXIS_WORDS = {
    "time": (r"delays?|waits?|taus?|idle|durations?|lengths?", r"times?|ts?|tlist"),
    "frequency": (r"freq\w*|detuning\w*", r"f|fs|fpts|dfs?"),
    "amplitude": (r"amp\w*|gains?|disp(lacement)?s?|alphas?|betas?", r"re|im|x|y"),
}
"""For each kind of axis, the words that leave little doubt, and then those that leave more."""
POPULATION = r"populations?|pops?|prob(s|abilit(y|ies))?|p[01eg]?|states?|parity|wigner"
SIGNAL = r"signal|data"
IN_PHASE, QUADRATURE = r"(avg)?i|idata|real|re", r"(avg)?q|qdata|imag(inary)?|im"
MAGNITUDE, PHASE = r"mag(n|nitudes?|s)?|abs", r"u?phases?|angles?|arg"
MEASURED = "|".join([POPULATION, SIGNAL, IN_PHASE, QUADRATURE, MAGNITUDE, PHASE])
BOOKKEEPING = (
    r"err(or)?s?|std(err|ev)?|sigma|uncertainty|index|shots?|id|unnamed|timestamps?|fit(ted)?"
    r"|notes?|comments?|remarks?|status|date"
)
REPETITION = r"n?shots?|n?reps?|repetitions?|repeats?|iterations?|averages?|n?avgs?|trials?|runs"
ELEMENT = r"qubits?|transmons?|ancillas?|modes?|cavity|elements?|channels?|devices?|prep\w*"
_LEAST_POINTS = 4
_MOST_LISTED = 24


def words(names: Sequence[str]) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", " ".join(names))
    return re.findall(r"[^\W_]+", spaced.lower())


def called(names: Sequence[str], pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(names))


def is_repetition(names: Sequence[str]) -> bool:
    """As "shot" and "n_runs" are, but not "repetition_rate" or "qubit_avg"."""
    filler = r"n|nb|no|nr|num|number|of|index|idx|id|count|counter|single|soft|set"
    telling = ([w for w in words([name]) if not re.fullmatch(filler, w)] for name in names)
    return any(len(found) == 1 and re.fullmatch(REPETITION, found[0]) for found in telling)


def is_swept(array: LabArray) -> bool:
    """Whether the values look set, not measured: in order, evenly spaced, or on a grid."""
    values = array.values
    if array.is_text or values.size < 2 or np.iscomplex(values).any():
        return False
    values = values.real[np.isfinite(values)]
    distinct = np.unique(values)
    if len(distinct) < min(_LEAST_POINTS, max(values.size, 2)):
        return False
    steps, gaps = np.sign(np.diff(values)), np.diff(distinct)
    in_order = abs(steps.sum()) >= 0.8 * np.count_nonzero(steps)
    even = np.mean(np.isclose(gaps, np.median(gaps), rtol=1e-3, atol=0)) > 0.8
    counts = np.unique(values, return_counts=True)[1]
    return bool(in_order or (even and counts.max() <= 2 * counts.min()) or counts.min() > 1)


def listed(labels: Sequence[object]) -> str:
    shown = [f"{x:.10g}" if isinstance(x, float) else str(x)[:60] for x in labels]
    if len(shown) > _MOST_LISTED:
        shown = [*shown[: _MOST_LISTED - 4], "…", *shown[-3:]]
    return ", ".join(shown)
