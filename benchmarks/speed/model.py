"""A schedule as a peer's user would write it down: plain QuTiP operators and sample arrays."""

import numpy as np
import qutip as qt

from fockstack.devices.hamiltonian import MHZ, energies, rates


class Model:
    def __init__(self, schedule, levels):
        device, self.dims = schedule.device, list(levels.values())
        self.schedule = schedule
        self.lower = {
            name: qt.expand_operator(qt.destroy(size), self.dims, axis).to("csr")
            for axis, (name, size) in enumerate(levels.items())
        }
        self.static = qt.qdiags(energies(device, levels).ravel(), dims=[self.dims] * 2).to("csr")
        self.jumps = [
            np.sqrt(rate) * jump
            for name, a in self.lower.items()
            for rate, jump in zip(rates(device, name), (a, a.dag(), a.dag() * a), strict=True)
            if rate
        ]

    def raising(self, channel):
        first, *second = (self.lower[name] for name in self.schedule.device.driven_by(channel))
        return first.dag() * second[0] if second else first.dag()

    def samples(self, play):
        """The edges of a play's steps in ns, and its samples in rad/ns, without the carrier."""
        waveform = self.schedule.waveforms[play.waveform]
        edges = play.start_ns + waveform.step_ns * np.arange(len(waveform.i) + 1)
        return edges, MHZ * np.exp(1j * play.phase_rad) * waveform.samples


def held(edges, samples):
    """A QuTiP coefficient that holds each sample, evaluated in compiled code."""
    return qt.coefficient(np.append(samples, samples[-1]), tlist=edges, order=0)
