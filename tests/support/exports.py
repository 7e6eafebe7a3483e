"""Export a schedule, play the program, and bring its samples back into the schedule's frame."""

import json
import warnings
from dataclasses import dataclass, replace

import numpy as np
import players

from fockstack.devices.loading import load_device
from fockstack.export.exporting import export_schedule
from fockstack.export.targets.qick_board import stand_in
from fockstack.export.wiring import Wiring
from fockstack.pulses.schedule import Acquire, Play, Schedule, Waveform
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
    """`drives` has each channel's runs of (times of the schedule, spacing, ε in MHz).

    Where a port plays several channels as one signal, `joined` has them under the first, in whose
    frame its runs are. `results` has the result that each named reading was given.
    """

    schedule: Schedule
    export: object
    wiring: Wiring
    traces: dict
    drives: dict
    joined: dict
    results: dict

    def flipped(self):
        """As if the sign of the samples' imaginary part had been wrong."""
        drives = {n: [(t, dt, e.conj()) for t, dt, e in runs] for n, runs in self.drives.items()}
        return replace(self, drives=drives)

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
        for channel, names in self.joined.items():
            own, runs = [p for p in plays if p.channel in names], self.drives[channel]
            if not own:
                continue
            points = [*runs, self._unplayed(own, runs)]
            for times, step_ns, found in points:
                leeway = 0.999 * step_ns + slack_ns + self.export.shift_ns * (0 < step_ns < 0.2)
                before, at, after = (
                    self._wanted(channel, own, times, shift) for shift in (-leeway, 0, leeway)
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

    def _wanted(self, channel, plays, times, shift_ns):
        device, total = self.schedule.device, np.zeros(len(times), dtype=complex)
        for play in (p for p in plays if (p.when or {}).items() <= self.results.items()):
            waveform = self.schedule.waveforms[play.waveform]
            steps = np.floor((times + shift_ns - play.start_ns) / waveform.step_ns).astype(int)
            if (inside := (steps >= 0) & (steps < len(waveform.i))).any():
                phase = play.phase_rad - 2e-3 * np.pi * play.detuning_mhz * times[inside]
                drive = waveform.samples[steps[inside]] * np.exp(1j * phase)
                if play.channel != channel:
                    own, first = (frame_ghz(device, name) for name in (play.channel, channel))
                    drive = drive * np.exp(-2j * np.pi * own * times[inside])
                    drive = drive if own * first > 0 else drive.conj()
                    drive *= np.exp(2j * np.pi * first * times[inside])
                    drive *= device.full_scale_mhz(channel) / device.full_scale_mhz(play.channel)
                total[inside] += drive
        return total


def frame_ghz(device, name):
    """The frequency at which a channel's operator turns, from the device's own values."""
    if sideband := device.sidebands.get(name):
        ancilla, mode = device.ancillas[sideband.ancilla], device.modes[sideband.mode]
        return 2 * ancilla.frequency_ghz + ancilla.anharmonicity_mhz / 1e3 - mode.frequency_ghz
    raised, *lowered = (device.element(n).frequency_ghz for n in device.channels[name].elements)
    return raised - sum(lowered)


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


def signal_of(wire, result):
    """A point just inside the region of this result, and off the axes."""
    bounds = [(wire.angle_rad, wire.threshold or 0), (wire.angle_f_rad, wire.threshold_f)]
    if wire.angle_f_rad is None:
        along = [bounds[0][1] - 0.5, bounds[0][1] + 0.5, (wire.threshold_f or 0) + 0.5][result]
        return (along + 2j) * np.exp(1j * wire.angle_rad)
    rows = [[np.cos(angle), np.sin(angle)] for angle, _ in bounds]
    sides = [limit + (0.5 if result > n else -0.5) for n, (_, limit) in enumerate(bounds)]
    return np.linalg.solve(rows, sides) @ [1, 1j]


def summed(runs):
    """Runs on one grid of samples, with those that overlap added up."""
    merged = []
    for first_ns, step_ns, values in sorted(runs, key=lambda run: run[0]):
        if merged and (skip := round((first_ns - merged[-1][0]) / step_ns)) < len(merged[-1][2]):
            first_ns, _, earlier = merged.pop()
            total = np.pad(earlier, (0, max(skip + len(values) - len(earlier), 0))) + 0j
            total[skip : skip + len(values)] += values
            values = total
        merged.append((first_ns, step_ns, values))
    return merged


def play(schedule, system, folder, results=None, los_ghz=None, **options):
    """With several schedules, a `Played` for each. `results` are by name, and otherwise 0.

    `los_ghz` has the oscillator of each channel that is wired to an element of a QUA config.
    """
    target, many = system.partition("-")[0], isinstance(schedule, list)
    players.require(target)
    made, results = export(schedule, system, folder, **options), results or {}
    files = [f"schedule-{n}.json" for n in range(made.schedules)] if many else ["schedule.json"]
    schedules = [Schedule.load(folder / "out" / name) for name in files]
    wiring = Wiring.load(folder / "out/wiring.toml")
    reads = [
        item
        for one in schedules
        for item in sorted((*one.body, *one.readout), key=lambda item: item.start_ns)
        if isinstance(item, Acquire)
    ]
    results = {read.name: 0 for read in reads if read.name} | results
    signals = {
        label: [
            signal_of(wiring.readouts[name], results.get(r.name, 0))
            for r in reads
            if r.acquire == name
        ]
        for label, name in made.readouts.items()
    }
    with warnings.catch_warnings(action="ignore"):
        found = getattr(players, target)(folder / "out", made, signals)
    device, wires, joined = schedules[0].device, {}, {}
    traces = {key: trace for key, trace in found.items() if str(key).startswith("pin")}
    for label, name in made.readouts.items():
        traces[f"readout {name}"] = found[wiring.readouts[name].port if target == "qick" else label]
    for name in dict.fromkeys(made.channels.values()):
        wire = wiring.channels.get(name)
        wires[name] = wire = wire or wiring.channels[device.sidebands[name].ancilla].model_copy(
            update={"full_scale_mhz": None}
        )
        ports = [
            n
            for n in joined
            if (wires[n].instrument, wires[n].port) == (wire.instrument, wire.port)
        ]
        if ports and target in ("qick", "laboneq"):
            joined[ports[0]].append(name)
            continue
        keys = (
            [wire.port] if target == "qick" else [k for k, n in made.channels.items() if n == name]
        )
        traces[name], joined[name] = found[keys[-1] if not found[keys[0]].runs else keys[0]], [name]
        if len(keys) > 1:
            runs = summed([run for key in keys for run in found[key].runs])
            traces[name] = replace(traces[name], runs=runs)
    starts_ns, played = [0.0], []
    if many:  # Each schedule's start shows in its first acquisition.
        windows, firsts = traces[f"readout {reads[0].acquire}"].windows, []
        for one in schedules:
            own = [r for r in (*one.body, *one.readout) if isinstance(r, Acquire)]
            firsts.append(windows[0][0] - own[0].start_ns)
            windows = windows[len(own) :]
        step_ns = 1e3 / 430.08 if target == "qick" else 4
        starts_ns = [step_ns * round((first - firsts[0]) / step_ns) for first in firsts]
    for one, zero_ns, end_ns in zip(schedules, starts_ns, [*starts_ns[1:], np.inf], strict=True):
        drives = {name: [] for name in joined}
        for name, runs in drives.items():
            wire, frame = wires[name], frame_ghz(one.device, name)
            for first_ns, step_ns, values in (
                r for r in traces[name].runs if zero_ns <= r[0] < end_ns
            ):
                times = first_ns + step_ns * np.arange(len(values)) - made.origin_ns + wire.delay_ns
                lo_ghz = wire.lo_ghz if wire.element is None else los_ghz[name]
                lo = np.exp(2j * np.pi * lo_ghz * times - 1j * wire.phase_rad)
                voltage = (values if wire.sideband > 0 else values.conj()) * lo
                # Re(voltage) drives R + R†, and R turns as exp(+iωt): keep what cancels that.
                resonant = voltage.conj() if frame > 0 else voltage
                drive = resonant * np.exp(2j * np.pi * frame * (times - zero_ns))
                scale = wire.full_scale_mhz or device.full_scale_mhz(name)
                runs.append((times - zero_ns, step_ns, scale * drive))
        played.append(Played(one, made, wiring, traces, drives, joined, results))
    return played if many else played[0]
