"""From a sequence's timeline to its schedule."""

from fockstack.common import limits
from fockstack.compiler.sequence.timeline import Timeline
from fockstack.pulses.readout import fock_readout
from fockstack.pulses.readout_record import Decoding
from fockstack.pulses.schedule import Acquire, Play, Schedule, Variable


def finish(line: Timeline, variables: tuple[Variable, ...], ancilla: str | None) -> Schedule:
    """After any ring-down, read the variables, or make one acquisition of an ancilla."""
    limits.SCHEDULE_INSTRUCTIONS.check(len(line.items), "the number of pulses")
    body_ns = line.start_ns(line.ready_ns if variables or ancilla else ())
    limits.SCHEDULE_NS.check(body_ns, "the schedule's length in ns")
    waveforms = dict(line.waveforms)
    readout: list[Play | Acquire] = []
    decoding: tuple[Decoding, ...] = ()
    if ancilla:
        duration_ns = line.device.ancillas[ancilla].readout.duration_ns
        readout.append(Acquire(acquire=ancilla, start_ns=body_ns, duration_ns=duration_ns))
    elif variables:
        found = fock_readout(line.device, variables, body_ns)
        decoding = found.decoding
        waveforms |= {pulse.waveform.digest: pulse.waveform for pulse in found.pulses}
        readout += [*(pulse.play() for pulse in found.pulses), *found.acquisitions]
    body = sorted(line.items, key=lambda item: item.start_ns)
    used = {item.waveform for item in (*body, *readout) if isinstance(item, Play)}
    return Schedule(
        device=line.device,
        waveforms={name: waveform for name, waveform in waveforms.items() if name in used},
        body=tuple(body),
        body_ns=body_ns,
        readout=tuple(sorted(readout, key=lambda item: item.start_ns)),
        variables=variables,
        decoding=decoding,
        steps=tuple(line.steps),
    )
