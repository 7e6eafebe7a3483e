"""A schedule as a peer's user would write it down: plain QuTiP operators and sample arrays."""

from itertools import pairwise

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

    def turning(self, play):
        """What to take from the Hamiltonian for the frame in which a play's samples stand still."""
        lower = self.lower[self.schedule.device.driven_by(play.channel)[0]]
        return MHZ * play.detuning_mhz * lower.dag() * lower

    def samples(self, play):
        """The edges of a play's steps in ns, and its samples in rad/ns, without the carrier."""
        waveform = self.schedule.waveforms[play.waveform]
        edges = play.start_ns + waveform.step_ns * np.arange(len(waveform.i) + 1)
        return edges, MHZ * np.exp(1j * play.phase_rad) * waveform.samples

    def solver(self, plays, start, stop, tolerance):
        """mesolve between two times, through which these plays run on separate elements.

        A constant Liouvillian for each step takes half the time of a held coefficient, and dop853
        was the fastest method.
        """
        turning = sum((self.turning(play) for play in plays), 0 * self.static)
        static = qt.liouvillian(self.static - turning, self.jumps)
        drives, times = [], {start, stop}
        for play in plays:
            up, (edges, samples) = self.raising(play.channel), self.samples(play)
            real, imag = (qt.liouvillian(z * up + (z * up).dag()) for z in (1, 1j))
            drives.append((edges, samples, real, imag))
            times.update(edges[(edges > start) & (edges < stop)])
        enter, leave = ((1j * t * turning).expm() for t in (start, -stop))
        options = {"method": "dop853", "atol": tolerance, "rtol": 10 * tolerance, "nsteps": 10**6}

        def solve(state):
            state = enter * state * enter.dag()
            for first, last in pairwise(sorted(times)):
                generator = static
                for edges, samples, real, imag in drives:
                    sample = samples[np.searchsorted(edges, last) - 1]
                    generator = generator + sample.real * real + sample.imag * imag
                state = qt.mesolve(generator, state, [first, last], options=options).final_state
            return leave * state * leave.dag()

        return solve
