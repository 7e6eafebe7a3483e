"""What an exported program plays: from the vendor's simulator, or from its parsed instructions.

Each player returns a `Trace` of the first shot for each label. Nothing here uses the exporter's
own arithmetic, and the players refuse what the instrument would.
"""

import contextlib
import importlib.util
import os
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pytest

PACKAGES = {"qua": "qm", "qblox": "qblox_instruments"}


@dataclass
class Trace:
    """Runs of (first sample's middle in ns, spacing, I + iQ), and windows of (start, length)."""

    runs: list = field(default_factory=list)
    windows: list = field(default_factory=list)
    period_ns: float = 0.0
    waveforms: int = 0

    def add(self, start_ns, step_ns, envelope, frequency_hz, phase=0.0):
        middles = start_ns + step_ns * (np.arange(len(envelope)) + 0.5)
        carrier = np.exp(1j * (2e-9 * np.pi * frequency_hz * middles + phase))
        self.runs.append((middles[0], step_ns, envelope * carrier))


def require(target):
    pytest.importorskip(PACKAGES.get(target, target))


def driver(folder):
    """The folder's own program.py, as a lab would import it."""
    spec = importlib.util.spec_from_file_location("program", folder / "program.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def stretches(wave):
    """Slices that hold everything but the silences."""
    loud = np.flatnonzero(wave)
    parts = np.split(loud, np.flatnonzero(np.diff(loud) > 8) + 1) if len(loud) else []
    return [slice(part[0], part[-1] + 1) for part in parts]


def laboneq(folder, export):
    from laboneq.simple import OutputSimulator

    program, period = driver(folder), export.period_ns / 1e9
    compiled = program.check()
    simulator = OutputSimulator(compiled, 2.1 * period, 2.1 * period)
    signals = program.make_setup(program.load()).logical_signal_groups["lines"].logical_signals
    scheduled, traces = compiled.scheduled_experiment, defaultdict(Trace)
    frequencies = {o.signal_id: o.frequency for o in scheduled.recipe.oscillator_params}
    for label in (*export.channels, *export.readouts):

        def shot(name, number):
            # Each shot begins with 80 ns in which the oscillators are reset.
            channel, start = signals[name].physical_channel, number * period + 80e-9
            snippet = simulator.get_snippet(channel, start, period - 80e-9)
            return 1e9 * (snippet.time - start), snippet.wave

        trace, (times, wave) = traces[label], shot(label, 0)
        if period < 1e-4 and export.shots > 1:
            later_times, later = shot(label, 1)
            loud, later_loud = np.flatnonzero(wave), np.flatnonzero(later)
            np.testing.assert_allclose(later[later_loud], wave[loud], atol=1e-6)
            trace.period_ns = export.period_ns + later_times[later_loud[0]] - times[loud[0]]
        for part in stretches(wave):
            if label in export.channels:  # The instrument plays s·exp(−iωt).
                trace.add(times[part.start], 0.5, wave[part].conj(), frequencies[label])
            else:
                trace.add(times[part.start], 0.5, wave[part], 0)
        if label in export.readouts:
            times, marks = shot(f"{label}_in", 0)
            length_ns = program.load()["readouts"][label]["length_ns"]
            trace.windows = [(start, length_ns) for start in times[np.flatnonzero(marks)]]
        trace.waveforms = sum(name.endswith("_i.wave") for name in scheduled.artifacts.waves)
    return traces


@contextlib.contextmanager
def qblox_simulator(data, render_ns):
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    simulator = pytest.importorskip("q1simulator")
    modules = {line["slot"]: line["type"] for line in data["sequencers"].values()}
    cluster = simulator.Cluster("simulated", modules)
    cluster.config("max_render_time", render_ns)
    try:
        yield cluster
    finally:
        cluster.close()


def qblox(folder, export):
    program, period = driver(folder), round(export.period_ns)
    data, traces = program.load(), defaultdict(Trace)
    shots = 2 if period < 1e5 and export.shots > 1 else 1
    with qblox_simulator(data, 2000 + shots * period) as cluster:
        program.run({"cluster1": cluster})
        for label, line in data["sequencers"].items():
            sequencer = cluster.modules[line["slot"] - 1].sequencers[line["sequencer"]]
            sequencer.rt_renderer.enable_paths([True, True])
            output = sequencer.rt_renderer.get_output(np.sqrt(2))
            # The program waits 1000 ns before the first shot.
            wave, trace = (output["I"].data + 1j * output["Q"].data)[1000:], traces[label]
            trace.period_ns = (
                sequencer.rt_renderer.time - sequencer.rt_renderer.t_sync - 1000
            ) / export.shots
            np.testing.assert_allclose(
                wave[(shots - 1) * period :][:period], wave[:period], atol=1e-4
            )
            trace.runs = [(part.start, 1, wave[part]) for part in stretches(wave[:period])]
            trace.waveforms = -(-len(line["sequence"]["waveforms"]) // 2)
            windows = sequencer.rt_renderer.acq_integrations[: line["acquisitions"]]
            trace.windows = [(w.start - 1000, w.stop - w.start) for w in windows]
    return traces


def qua(folder, export):
    program = driver(folder)
    config, data = program.load()
    (loop,) = (getattr(s, "for") for s in program.build(data).qua_program.script.body.statements)
    assert int(loop.condition.binaryOperation.right.literal.value) == export.shots
    statements = {s.WhichOneof("statement_oneof"): s for s in loop.body.statements}
    assert list(statements)[:3] == ["resetFrame", "align", "strictTiming"]
    traces, frames = defaultdict(Trace), defaultdict(int)
    for statement in statements["strictTiming"].strictTiming.body.statements:
        kind = statement.WhichOneof("statement_oneof")
        step = getattr(statement, kind)
        label = (step.qe[0] if kind == "wait" else step.qe).name
        element, trace = config["elements"][label], traces[label]
        if kind == "wait":
            assert 4 <= int(step.time.literal.value) < 2**31
            trace.period_ns += 4 * int(step.time.literal.value)
            continue
        if kind == "zRotation":
            frames[label] += round(2**16 * float(step.value.literal.value))
            continue
        name = step.pulse.name if kind == "measure" else step.namedPulse.name
        pulse = config["pulses"][element["operations"][name]]
        length = pulse["length"]
        if kind == "play" and step.HasField("duration"):
            length = 4 * int(step.duration.literal.value)
        assert 16 <= length < 2**26 and length % 4 == 0
        i, q = (config["waveforms"][pulse["waveforms"][path]] for path in "IQ")
        i, q = (np.broadcast_to(w.get("samples", w.get("sample")), length) for w in (i, q))
        envelope = (i + 1j * q) * float(step.amp.v0.literal.value or 1)
        envelope /= 1 if "MWInput" in element else 0.5
        assert abs(envelope).max() < 1
        phase = 2 * np.pi * frames[label] / 2**16
        trace.add(trace.period_ns, 1, envelope, element["intermediate_frequency"], phase)
        if kind == "measure":
            trace.windows.append((trace.period_ns + element["time_of_flight"], length))
        trace.period_ns += length
        trace.waveforms = len(element["operations"]) - 1
    return traces


def openpulse(folder, export):
    from openpulse import ast, parse

    names, traces, phases, captures = {}, defaultdict(Trace), defaultdict(float), {}

    def value(node):
        match node:
            case ast.Identifier():
                return names.get(node.name, node.name)
            case ast.ImaginaryLiteral():
                return 1j * node.value
            case ast.UnaryExpression():
                return -value(node.expression)
            case ast.BinaryExpression():
                return value(node.lhs) + {"+": 1, "-": -1}[node.op.name] * value(node.rhs)
            case ast.ArrayLiteral():
                return np.array([value(item) for item in node.values])
            case ast.DurationLiteral():
                assert node.unit.name == "ns" and node.value >= 16 and node.value % 4 == 0
                return int(node.value)
            case ast.FunctionCall():
                first, second, *_ = map(value, node.arguments)
                if node.name.name == "constant":
                    return np.full(second, first)
                return first * second if node.name.name == "scale" else second
        return node.value

    def run(node):
        match node:
            case ast.CalibrationStatement():
                for inner in node.body:
                    run(inner)
            case ast.CalibrationDefinition():
                frame, duration = node.body[0].expression.arguments
                captures[node.qubits[0].name] = frame.name, value(duration)
            case ast.ClassicalDeclaration() if node.init_expression:
                names[node.identifier.name] = value(node.init_expression)
            case ast.ForInLoop():
                assert value(node.set_declaration.end) + 1 == export.shots
                for inner in node.block:
                    run(inner)
            case ast.DelayInstruction():
                traces[node.qubits[0].name].period_ns += value(node.duration)
            case ast.QuantumMeasurementStatement():
                frame, length = captures[node.measure.qubit.name]
                traces[frame.removesuffix("_in")].windows.append((traces[frame].period_ns, length))
                traces[frame].period_ns += length
            case ast.ExpressionStatement(expression=ast.FunctionCall(arguments=[frame, argument])):
                label, trace, given = frame.name, traces[frame.name], value(argument)
                if node.expression.name.name == "shift_phase":
                    phases[label] += given
                    return
                trace.add(trace.period_ns, 1, given, names[label], phases[label])
                trace.period_ns += len(given)
                trace.waveforms = sum(isinstance(item, np.ndarray) for item in names.values())

    for statement in parse((folder / "program.qasm").read_text()).statements:
        run(statement)
    assert all(abs(np.exp(1j * phase) - 1) < 1e-6 for phase in phases.values())
    return traces


def _tproc_v1(program):
    """Runs the instructions once; yields the fields of each pulse, and each trigger."""
    registers, gens = defaultdict(int), program.soccfg["gens"]
    for instruction in program.prog_list:
        name, (*args,) = instruction["name"], instruction["args"]
        if name == "regwi":
            assert abs(args[2]) < 2**30
            registers[args[0], args[1]] = args[2]
        elif name in ("bitwi", "mathi"):
            old = registers[args[0], args[2]]
            registers[args[0], args[1]] = old << args[4] if name == "bitwi" else old + args[4]
        elif name == "seti":
            bits = registers[args[1], args[2]]
            yield from (("trigger", args[3], bit) for bit in range(16) if bits >> bit & 1)
        elif name == "synci":
            yield "delay", args[0], None
        elif name == "set":
            *words, tick = (registers[args[1], register] for register in args[2:8])
            port = args[0], words[4] >> 24
            gen = next(
                (n for n, g in enumerate(gens) if port == (g["tproc_ch"], g.get("tmux_ch", 0))),
                None,
            )
            if gen is None:
                continue
            if gens[gen]["has_mixer"]:
                words = [*divmod(words[0], 2**16)[::-1], *divmod(words[1], 2**16)[::-1], words[2]]
            yield "pulse", tick, (gen, *words[:4], words[4] % 2**16, words[4] >> 16 & 31)


def _tproc_v2(program):
    ports = {gen["tproc_ch"]: number for number, gen in enumerate(program.soccfg["gens"])}
    inputs = {line["trigger_port"]: n for n, line in enumerate(program.soccfg["readouts"])}
    for step in program.prog_list:
        if step["CMD"] == "WPORT_WR" and int(step["DST"]) in ports:
            wave = program.waves[int(step["ADDR"][1:])]
            fields = (wave[key] for key in ("freq", "phase", "env", "gain", "length", "conf"))
            yield "pulse", int(step["TIME"][1:]), (ports[int(step["DST"])], *fields)
        elif step["CMD"] == "TRIG" and step["SRC"] == "set":
            yield "trigger", int(step["TIME"][1:]), inputs[int(step["DST"])]
        elif step["CMD"] == "TIME":
            yield "delay", int(step["LIT"][1:]), None


def qick(folder, export):
    """Keyed by generator. Each starts a pulse on its own clock, and not before it is free."""
    program = driver(folder).check()
    tones = {line["input"]: line["gen"] for line in program.cfg["readouts"].values()}
    board, traces, free, zero = program.soccfg, defaultdict(Trace), defaultdict(int), {}
    tick_ns, period_ns = 1e3 / board["tprocs"][0]["f_time"], 0
    steps = _tproc_v2 if board["tprocs"][0]["type"] == "qick_processor" else _tproc_v1
    for kind, tick, fields in steps(program):
        if kind == "delay":
            period_ns = tick * tick_ns
        elif kind == "trigger":
            length_ns = (
                1e3 * program.ro_chs[fields]["length"] / board["readouts"][fields]["f_output"]
            )
            traces[tones[fields]].windows.append((tick * tick_ns, length_ns))
        else:
            number, frequency, phase, address, gain, cycles, mode = fields
            gen, trace = board["gens"][number], traces[number]
            cycle_ns, per_cycle = 1e3 / gen["f_fabric"], gen["samps_per_clk"]
            assert 3 <= cycles < 2**16 and abs(gain) <= gen["maxv"]
            start = max(int(np.ceil(tick * tick_ns / cycle_ns - 1e-6)), free[number])
            free[number] = start + cycles
            if mode & 16:
                zero[number] = start * cycle_ns
            envelopes = program.envelopes[number]["envs"].values()
            trace.waveforms = len(envelopes)
            if mode & 3 == 1:  # The bare carrier is twice as large as its product with an envelope.
                envelope, step_ns = np.full(cycles, 2.0 * gen["maxv"]), cycle_ns
            else:
                memory = np.concatenate([entry["data"] for entry in envelopes]) @ [1, 1j]
                assert len(memory) <= gen["maxlen"]
                envelope = memory[address * per_cycle :][: cycles * per_cycle]
                step_ns = cycle_ns / per_cycle
            # Of the frequencies that the register stands for, the one that the program asked for.
            asked = [c["mhz"] for c in program.cfg["commands"] if "mhz" in c and c["gen"] == number]
            turns, near = frequency / 2 ** gen["b_dds"], asked[0] / gen["f_dds"]
            frequency_hz = 1e6 * gen["f_dds"] * (turns + round(near - turns))
            angle = (
                2
                * np.pi
                * (phase / 2 ** gen["b_phase"] - 1e-9 * frequency_hz * zero.get(number, 0))
            )
            scale = gain / gen["maxv"] ** 2 / gen["maxv_scale"]
            if gain:
                trace.add(start * cycle_ns, step_ns, scale * envelope, frequency_hz, angle)
    for trace in traces.values():
        trace.period_ns = period_ns
    return traces
