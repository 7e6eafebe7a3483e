"""An ancilla's acquisitions as readout tones on its output's grid."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.export.lines import readings_of, readout_hz
from fockstack.export.ports import intermediate_hz
from fockstack.export.program import LimitChecks, ReadoutLine, label_of
from fockstack.export.segments import ROUNDING, mean_between
from fockstack.export.target import Target
from fockstack.export.wiring import Wiring
from fockstack.pulses.schedule import Schedule, Waveform


def fit_tone(
    number: int,
    name: str,
    schedules: Sequence[Schedule],
    origins_ns: Sequence[float],
    target: Target,
    wiring: Wiring,
    limits: LimitChecks,
) -> ReadoutLine:
    """Tones are trimmed to the grid, so that they stay clear of any pulse and of each other."""
    wire, where = wiring.readouts[name], f"the readout of {name}"
    grid, reads, times, tones = target.grid(wire, readout=True), [], [], set()
    for schedule, origin_ns in zip(schedules, origins_ns, strict=True):
        for read in (read for read in readings_of(schedule) if read.acquire == name):
            reads.append(read)
            times.append((origin_ns - wire.delay_ns + read.start_ns) / grid.step_ns)
            device = schedule.device
            tones.add((readout_hz(device, name), device.ancillas[name].readout.amplitude))
    if len(durations := sorted({read.duration_ns for read in reads})) > 1:
        raise CompileError(
            f"{where} has acquisitions of {durations[0]:g} and {durations[-1]:g} ns, but an "
            "instrument integrates for one length; give them all the same duration_ns"
        )
    if len(tones) > 1:
        raise CompileError(
            f"{where} has {len(tones)} frequencies or amplitudes in these schedules' devices, but "
            "a program has one tone for each ancilla; export them apart"
        )
    remedy = f"change ancillas.{name}.readout.duration_ns in the device"
    own_ns = target.tone_ns(wire)
    for length_ns in (own_ns, *(x.duration_ns for x in (wire.envelope, wire.weights) if x)):
        if length_ns and length_ns > durations[0]:
            raise CompileError(
                f"the lab's pulse or weights for {where} last {length_ns:g} ns, but the schedule "
                f"leaves {durations[0]:g} ns; {remedy}, and compile again"
            )
    starts = [math.ceil(time - ROUNDING) for time in times]
    stops = [math.floor(time + durations[0] / grid.step_ns + ROUNDING) for time in times]
    length = min(stop - start for start, stop in zip(starts, stops, strict=True))
    for first, second in pairwise(starts):
        if second - first < length:
            raise CompileError(
                f"{where} has acquisitions {(second - first) * grid.step_ns:g} ns apart, but "
                f"each lasts {durations[0]:g} ns; start the second later"
            )
    length = min([length, *(b - a - grid.least_gap for a, b in pairwise(starts))])
    if own_ns:  # The lab's pulse is played as it is.
        length = round(own_ns / grid.step_ns)
        if any(b - a != length and b - a < length + grid.least_gap for a, b in pairwise(starts)):
            raise CompileError(f"{where} has acquisitions too close for the lab's pulse; {remedy}")
    if length < grid.least:
        least = f"the least is {grid.least * grid.step_ns:g} ns"
        raise CompileError(f"{where} lasts {length * grid.step_ns:g} ns, but {least}; {remedy}")
    lengths_ns = length * grid.step_ns, grid.longest * grid.step_ns
    limits.require(where, "ns of integration", *lengths_ns, remedy)
    ((frequency_hz, amplitude),), shapes = tones, []
    if wire.envelope:
        samples = resampled(wire.envelope, length * grid.samples, grid.step_ns / grid.samples)
        amplitude, remedy = float(abs(samples).max()), "leave out its envelope in the wiring"
        shapes = [samples / (amplitude or 1)]
        limits.require(where, "samples of memory", grid.memory_of(samples), grid.memory, remedy)
    label, box = label_of("r", number, name), wiring.instruments[wire.instrument]
    timing = tuple(starts), length, round(wire.time_of_flight_ns / grid.step_ns)
    signal = amplitude, intermediate_hz(frequency_hz, wire), tuple(shapes)
    readings = tuple(read.name for read in reads), max(read.states for read in reads)
    return ReadoutLine(name, label, box, grid.step_ns, wire, *timing, *signal, *readings)


def resampled(shape: Waveform, count: int, sample_ns: float) -> Array:
    """The first `count` samples of the lab's envelope or weights, which are zero past their end."""
    return mean_between(shape.samples, shape.step_ns, sample_ns * np.arange(count + 1)).round(7)
