"""The spectrum of each distinct pulse of a schedule, beside the lines that it should avoid."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import FigureBase

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.common.models import suggestion
from fockstack.plots.drawing import BLUE, RED, WIDTH, Drawing, message
from fockstack.pulses.schedule import Play, Schedule, Waveform

_MOST_CHANNELS = 6
_MOST_PULSES = 24
_POINTS = 900
_FLOOR_DB = -100


def power_db(waveform: Waveform, frequencies_mhz: Array) -> Array:
    """|∫ε·exp(2πi·f·t)dt|² of the held samples, in dB below the greatest, at f from the carrier."""
    size = max(4096, 16 * len(waveform.i))
    power = abs(np.fft.ifft(waveform.samples, size)) ** 2
    cycles = frequencies_mhz * waveform.step_ns / 1e3
    held = power[np.round(cycles * size).astype(int) % size] * np.sinc(cycles) ** 2
    return np.asarray(10 * np.log10(held / max(power.max(), 1e-300) + 1e-30))


def spectra(schedule: Schedule, channels: Sequence[str] | None = None) -> Drawing:
    """A panel for each channel: by default the first few that play, the ancillas first."""
    device = schedule.device
    pulses: dict[str, dict[tuple[str, float], None]] = {}
    for item in (*schedule.body, *schedule.readout):
        if isinstance(item, Play):
            pulses.setdefault(item.channel, {})[item.waveform, item.detuning_mhz] = None
    if channels is None:
        channels = sorted(pulses, key=lambda name: name not in device.ancillas)[:_MOST_CHANNELS]
    names = [channels] if isinstance(channels, str) else list(channels)
    for name in names:
        if name not in pulses:
            raise InputError(f"nothing is played on {name!r}{suggestion(name, pulses)}")
    if not names:
        return message("Nothing is played")
    columns = min(len(names), 2)
    rows = -(-len(names) // columns)

    def draw(figure: FigureBase) -> None:
        for index, name in enumerate(names):
            axes, shown = figure.add_subplot(rows, columns, index + 1), [*pulses[name]]
            edges = [detuning + side for _, detuning in shown for side in (-60, 60)]
            if ancilla := device.ancillas.get(name):
                edges.append(1.15 * ancilla.anharmonicity_mhz)
                axes.axvline(ancilla.anharmonicity_mhz, color=RED, lw=1)
                axes.text(ancilla.anharmonicity_mhz, 0, " e–f", color=RED, va="top")
            frequencies = np.linspace(min(edges), max(edges), _POINTS)
            for waveform, detuning in shown[:_MOST_PULSES]:
                power = power_db(schedule.waveforms[waveform], frequencies - detuning)
                axes.plot(frequencies, power, color=BLUE, lw=0.7, alpha=0.6, rasterized=True)
            some = f"{_MOST_PULSES} of " * (len(shown) > _MOST_PULSES)
            axes.set_title(f"{name}: {some}{len(shown)} distinct", parse_math=False)
            axes.set(xlabel="Detuning, MHz", ylabel="Power, dB", ylim=(_FLOOR_DB, 5))

    return Drawing(WIDTH * columns / 2, 2.3 * rows, draw)
