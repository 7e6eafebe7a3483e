"""Export a schedule, play the program, and bring its samples back into the schedule's frame."""

import json
import warnings
from dataclasses import dataclass

import numpy as np
import players

from fockstack.devices.loading import load_device
from fockstack.export.exporting import export_schedule
from fockstack.export.targets.qick_board import stand_in
from fockstack.export.wiring import Wiring
from fockstack.pulses.schedule import Play, Schedule, Waveform
from fockstack.simulation.reference.engine import populations

TARGETS = ("qua", "laboneq", "qblox", "qick-v1", "qick-v2", "openpulse")
INTERPOLATED = ("qick-v1-slow", "qick-v2-slow")
ALL = (*TARGETS, *INTERPOLATED)
EXPECTED = ("ignore:this program is fitted to a stand-in", "ignore:the steps of q")


def board_file(folder, system):
    """A stand-in board; "slow" has interpolated generators alone, and tProc-tuned readouts."""
    board = stand_in(int(system[6]))
    if system.endswith("slow"):
        board["gens"] = board["gens"][4:]
        for number, readout in enumerate(board["readouts"]):
            readout["tproc_ctrl"] = number if system[6] == "2" else 0
    (folder / "my-board.json").write_text(json.dumps(board))
    return folder / "my-board.json"


def options_for(system, folder):
    target = system.partition("-")[0]
    return target, ({"board": board_file(folder, system)} if target == "qick" else {})


def export(schedule, system, folder, **options):
    target, board = options_for(system, folder)
    if options.get("check"):
        players.require(target)
    options = {"shots": 2, "reset_us": 2, "check": False, **board, **options}
    return export_schedule(schedule, target, folder / "out", **options)


def pulses(*plays, device="grid:2x1", readout=()):
    """A schedule from (channel, start, step, samples[, detuning[, phase]])."""
    waveforms, body = {}, []
    for channel, start_ns, step_ns, samples, *rest in plays:
        waveform = Waveform.of(samples, step_ns)
        waveforms[waveform.digest] = waveform
        extra = dict(zip(("detuning_mhz", "phase_rad"), rest, strict=False))
        body.append(Play(channel=channel, waveform=waveform.digest, start_ns=start_ns, **extra))
    stop_ns = max((p.start_ns + waveforms[p.waveform].duration_ns for p in body), default=0)
    return Schedule(
        device=load_device(device), waveforms=waveforms, body=body, body_ns=stop_ns, readout=readout
    )


@dataclass
class Played:
    """`drives` has each channel's runs of (times of the schedule, spacing, ε in MHz)."""

    schedule: Schedule
    export: object
    wiring: Wiring
    traces: dict
    drives: dict

    def flipped(self):
        """As if the sign of the samples' imaginary part had been wrong."""
        drives = {n: [(t, dt, e.conj()) for t, dt, e in runs] for n, runs in self.drives.items()}
        return Played(self.schedule, self.export, self.wiring, self.traces, drives)

    def as_schedule(self):
        """The body as it was played."""
        waveforms, body = {}, []
        for channel, runs in self.drives.items():
            for times, step_ns, drive in map(_at_most_2_gs, runs):
                # Everything starts 4 ns later, since the first pulse may have moved earlier.
                start_ns, keep = times[0] - step_ns / 2 + 4, times < self.schedule.body_ns + 4
                if keep.any():
                    name = f"w{len(waveforms)}"
                    waveforms[name] = Waveform.of(drive[keep], step_ns)
                    body.append(Play(channel=channel, waveform=name, start_ns=start_ns))
        device, body_ns = self.schedule.device, self.schedule.body_ns + 12
        return Schedule(device=device, waveforms=waveforms, body=body, body_ns=body_ns)

    def error(self, slack_ns=0.0):
        """The worst miss as a share of full scale, with one sample's leeway in time.

        A full-speed QICK generator gets the half cycle that its export reports, too.
        """
        worst = 0.0
        plays = [p for p in (*self.schedule.body, *self.schedule.readout) if isinstance(p, Play)]
        for channel in {play.channel for play in plays}:
            own, runs = [p for p in plays if p.channel == channel], self.drives[channel]
            points = [*runs, self._unplayed(own, runs)]
            for times, step_ns, found in points:
                leeway = 0.999 * step_ns + slack_ns + self.export.shift_ns * (0 < step_ns < 0.2)
                before, at, after = (
                    self._wanted(own, times, shift) for shift in (-leeway, 0, leeway)
                )
                misses = [
                    _to_line(found, *ends) for ends in ((before, at), (at, after), (before, after))
                ]
                miss = np.min(misses, axis=0).max(initial=0)
                worst = max(worst, miss / self.schedule.device.full_scale_mhz(channel))
        return worst

    def _unplayed(self, plays, runs):
        """The middles of the schedule's steps at which the program is silent."""
        waves = [(p, self.schedule.waveforms[p.waveform]) for p in plays]
        times = np.concatenate(
            [p.start_ns + w.step_ns * (np.arange(len(w.i)) + 0.5) for p, w in waves]
        )
        for played, step_ns, _ in runs:
            times = times[(times < played[0] - step_ns) | (times > played[-1] + step_ns)]
        return times, 0, 0 * times

    def _wanted(self, plays, times, shift_ns):
        total = np.zeros(len(times), dtype=complex)
        for play in plays:
            waveform = self.schedule.waveforms[play.waveform]
            steps = np.floor((times + shift_ns - play.start_ns) / waveform.step_ns).astype(int)
            if (inside := (steps >= 0) & (steps < len(waveform.i))).any():
                phase = play.phase_rad - 2e-3 * np.pi * play.detuning_mhz * times[inside]
                total[inside] += waveform.samples[steps[inside]] * np.exp(1j * phase)
        return total


def _at_most_2_gs(run):
    """QICK's finest samples are averaged in fours, which adds error but spares QuTiP's time."""
    times, step_ns, drive = run
    if step_ns > 0.2:
        return run
    return times.reshape(-1, 4).mean(axis=1), 4 * step_ns, drive.reshape(-1, 4).mean(axis=1)


def _to_line(point, first, second):
    span = second - first
    along = ((point - first) * span.conj()).real / np.maximum(abs(span) ** 2, 1e-30)
    return abs(point - first - along.clip(0, 1) * span)


def edge_distance(first, second):
    """Total variation in QuTiP between two schedules' results on two qutrits, leakage included."""
    levels = {"c0": 11, "c1": 11, "q0": 3, "q1": 3}
    one, other = (populations(s, levels, False).sum(axis=(2, 3))[:3, :3] for s in (first, second))
    return (abs(one - other).sum() + abs(one.sum() - other.sum())) / 2


def play(schedule, system, folder, **options):
    target = system.partition("-")[0]
    players.require(target)
    made = export(schedule, system, folder, **options)
    with warnings.catch_warnings(action="ignore"):
        found = getattr(players, target)(folder / "out", made)
    wiring, device = Wiring.load(folder / "out/wiring.toml"), schedule.device
    traces, drives = {}, {}
    for label, name in made.readouts.items():
        traces[f"readout {name}"] = found[wiring.readouts[name].port if target == "qick" else label]
    for label, name in made.channels.items():
        wire = wiring.channels[name]
        traces[name] = found[wire.port if target == "qick" else label]
        raised, *lowered = (device.element(n).frequency_ghz for n in device.driven_by(name))
        frame_ghz = raised - sum(lowered)
        drives[name] = []
        for first_ns, step_ns, values in traces[name].runs:
            times = first_ns + step_ns * np.arange(len(values)) - made.origin_ns + wire.delay_ns
            lo = np.exp(2j * np.pi * wire.lo_ghz * times - 1j * wire.phase_rad)
            voltage = (values if wire.sideband > 0 else values.conj()) * lo
            # Re(voltage) drives R + R†, and R turns as exp(+iωt): keep the term that cancels that.
            resonant = voltage.conj() if frame_ghz > 0 else voltage
            drive = resonant * np.exp(2j * np.pi * frame_ghz * times)
            scale = wire.full_scale_mhz or device.full_scale_mhz(name)
            drives[name].append((times, step_ns, scale * drive))
    return Played(schedule, made, wiring, traces, drives)
