"""Making sure that counts belong to the schedule that a run waits for."""

from collections.abc import Sequence

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.ndar.record import Batch, Receipt
from fockstack.pulses.counts import Counts
from fockstack.pulses.decoding import LEAKED

_MOST_LEAKED, _FEWEST_TO_JUDGE = 0.9, 20


def check_counts(
    counts: Counts, stated_round: int | None, pending: Batch, received: Sequence[Receipt]
) -> None:
    """Counts name their schedule by its tag, or else by its round, in the file or beside it."""
    waiting = f"the run waits for {pending.name}"
    for number in (counts.round, stated_round):
        if number is not None and number != pending.round:
            raise InputError(f"the counts are said to be of round {number}, but {waiting}")
    if counts.tag is not None:
        if any(counts.tag == receipt.tag for receipt in received):
            raise InputError(f"the counts of {counts.tag} were given already, and {waiting}")
        if counts.tag != pending.tag:
            raise InputError(
                f"the counts have the tag {counts.tag!r}, but {waiting}, {pending.tag!r}"
            )
        return
    remedy = f"give them the tag {pending.tag}"
    if counts.round is None:
        for receipt in received:
            if counts.digest == receipt.digest:
                given = f"the same counts were given already, for {receipt.tag}"
                raise InputError(f"{given}; if they were measured anew, {remedy}")
    if pending.trial:
        raise InputError(f"the counts have no tag, but a round has several schedules; {remedy}")
    if counts.round is None and stated_round is None:
        either = f"{remedy}, or state --round {pending.round}"
        raise InputError(f"the counts do not say which schedule they are of; {either}")


def check_levels(levels: Array, sizes: Sequence[int], source: str) -> None:
    """Refuse levels that cannot be a qudit's, since a run would go on from random values."""
    if not levels.size:
        return
    above, leaked = levels >= sizes, (levels >= sizes) | (levels == LEAKED)
    if not (levels == 0).any() and above.any() and (levels <= sizes).all():
        cause = "no level is 0 and some are one above the qudit's, so they seem to count from 1"
        raise InputError(f"{cause}; give Fock levels, which count from 0 ({source})")
    if leaked.mean() > _MOST_LEAKED and levels.size >= _FEWEST_TO_JUDGE:
        cause = "the file may not hold Fock levels, or the readout's thresholds may be wrong"
        raise InputError(
            f"{leaked.mean():.0%} of the levels are outside their qudits: {cause} ({source})"
        )
