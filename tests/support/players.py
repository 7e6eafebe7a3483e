"""What an exported program plays: from the vendor's simulator, or from its parsed instructions.

Each player returns a `Trace` of the first shot for each label, given each readout's `signals`: the
complex result of each of its acquisitions, in the units of the wiring's thresholds. Nothing here
uses the exporter's own arithmetic, and the players refuse what the instrument would.
"""

import contextlib
import importlib.util
import operator
import os
import re
from collections import defaultdict
from dataclasses import dataclass, field
from unittest import mock

import numpy as np
import pytest

PACKAGES = {"qua": "qm", "qblox": "qblox_instruments"}
OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "<<": operator.lshift}
OPERATORS |= {">": operator.gt, "<=": operator.le, "!=": operator.ne, "&&": operator.and_}


@dataclass
class Trace:
    """Runs of (first sample's middle in ns, spacing, I + iQ), and windows of (start, length)."""

    runs: list = field(default_factory=list)
    windows: list = field(default_factory=list)
    period_ns: float = 0.0
    waveforms: int = 0
    markers: list = field(default_factory=list)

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


@contextlib.contextmanager
def laboneq_feedback(compiled, data, signals):
    """The simulator takes every result for 0, so we hand its sequencers the ones we want.

    The state is the one that wins most comparisons by the compiled kernels and thresholds.
    """
    from laboneq.simulator import seqc_parser

    def state(handle):
        label, _, number = handle.rpartition("_")
        calibration = compiled.experiment.signals[f"{label}_in"].calibration
        limits, z = np.ravel(calibration.threshold), signals[label][int(number)]
        sums = [0, *((z * k).real for k in laboneq_kernels(compiled, data, label))]
        pairs = [(0, 1), (0, 2), (1, 2)][: len(limits)]
        wins = [b if sums[b] - sums[a] > t else a for (a, b), t in zip(pairs, limits, strict=True)]
        return max(wins, key=wins.count)

    states = {
        line["port"]: [state(p[2][0]) for p in line["pulses"] if isinstance(p[2], list)]
        for line in data["drives"].values()
    }
    runtime, play, counts = (
        seqc_parser.SimpleRuntime,
        seqc_parser.SimpleRuntime.executeTableEntry,
        {},
    )

    def configure(self, source, shift, length, offset):
        self.table_offset = offset

    def execute(self, index, latency=None):
        if latency is None:
            return play(self, index)
        own = states[int(re.findall(r"\d+", self.descriptor.name)[-1])]
        counts[id(self)] = counts.get(id(self), -1) + 1
        offset = getattr(self, "table_offset", self.descriptor.feedback_command_table_offset)
        return play(self, offset + own[counts[id(self)] % len(own)], latency)

    with mock.patch.multiple(
        runtime, executeTableEntry=execute, configureFeedbackProcessing=configure
    ):
        yield


def laboneq_kernels(compiled, data, label):
    """What each kernel multiplies a result by, as the controller would upload it."""
    artifacts, line = compiled.scheduled_experiment.artifacts, data["readouts"][label]
    (weights,) = (
        found
        for name, found in artifacts.integration_weights.items()
        if found and line["instrument"] in name
    )
    return [np.conj(artifacts.waves[f"{weight.id}.wave"].samples[0]) for weight in weights]


def laboneq(folder, export, signals=None):
    from laboneq.simple import OutputSimulator

    program, period = driver(folder), export.period_ns / 1e9
    compiled = program.check()
    with laboneq_feedback(compiled, program.load(), signals):
        simulator = OutputSimulator(compiled, 2.1 * period, 2.1 * period)
    signals = program.make_setup(program.load()).logical_signal_groups["lines"].logical_signals
    scheduled, traces = compiled.scheduled_experiment, defaultdict(Trace)
    frequencies = {o.signal_id: o.frequency for o in scheduled.recipe.oscillator_params}
    for label in (label for label in (*export.channels, *export.readouts) if label in signals):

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
            if len(loud):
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


@contextlib.contextmanager
def qblox_dummy(data, scratch):
    """The vendor's own offline Cluster, whose assembler leaves files in the current folder."""
    from qblox_instruments import Cluster, ClusterType

    kinds = {x["slot"]: x["type"].replace("-", "_") for x in data["sequencers"].values()}
    cluster = Cluster("dummy", dummy_cfg={n: ClusterType[f"CLUSTER_{x}"] for n, x in kinds.items()})
    try:
        with contextlib.chdir(scratch):
            yield cluster
    finally:
        cluster.close()


def qblox(folder, export, signals=None):
    program, period = driver(folder), round(export.period_ns)
    data, traces = program.load(), defaultdict(Trace)
    shots = 2 if period < 1e5 and export.shots > 1 else 1
    program.load = lambda folder=None: data | {"timeout_minutes": 0.2}
    with qblox_simulator(data, 2000 + shots * period) as cluster:
        for label, line in data["sequencers"].items():
            if line["settings"].get("thresholded_acq_trigger_en"):
                # A listener's acquisitions are those of its readout that start when its own do.
                own, every = (
                    _acquisition_times(data, name) for name in (label, line["calibrated_as"])
                )
                heard = np.array(signals[line["calibrated_as"]])[np.isin(every, own)]
                # The simulator turns a result the other way from the vendor's rotation matrix.
                sums = (
                    np.tile(heard.conj(), export.shots) * line["settings"]["integration_length_acq"]
                )
                sequencer = cluster.modules[line["slot"] - 1].sequencers[line["sequencer"]]
                sequencer.set_acquisition_mock_data([sums], name="results")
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
            trace.markers = [
                [t - 1000 for t, _ in edges[::2]] for edges in sequencer.rt_renderer.marker_out
            ]
            trace.waveforms = -(-len(line["sequence"]["waveforms"]) // 2)
            windows = sequencer.rt_renderer.acq_integrations[: line["acquisitions"]]
            trace.windows = [(w.start - 1000, w.stop - w.start) for w in windows]
    return traces


def _acquisition_times(data, label):
    now, times, rounds = 0, [], 1
    for line in data["sequencers"][label]["sequence"]["program"].split("shot: ")[1].splitlines():
        name, _, arguments = line.rpartition(": ")[2].partition(" ")
        times += [now] * name.startswith("acquire")
        if name == "move":
            rounds = int(arguments.partition(",")[0])
        elif name.startswith(("acquire", "upd_param", "play", "wait")):
            now += int(arguments.rpartition(",")[2]) * (rounds if name == "wait" else 1)
    return times


def _qua_value(node, variables):
    if node.HasField("literal"):
        return float(node.literal.value)
    if node.HasField("variable"):
        return variables[node.variable.name]
    step = node.binaryOperation
    name = step.DESCRIPTOR.fields_by_name["op"].enum_type.values_by_number[step.op].name
    sign = {"ADD": "+", "SUB": "-", "MULT": "*", "GT": ">", "LET": "<=", "AND": "&&"}[name]
    return OPERATORS[sign](_qua_value(step.left, variables), _qua_value(step.right, variables))


def qua(folder, export, signals=None):
    program = driver(folder)
    config, data = program.load()
    *before, loop = program.build(data).qua_program.script.body.statements
    loop, labels = getattr(loop, "for"), {name: label for label, name in data["names"].items()}
    assert int(loop.condition.binaryOperation.right.literal.value) == export.shots
    statements = {s.WhichOneof("statement_oneof"): s for s in loop.body.statements}
    order = [kind for kind in statements if kind != "resetPhase"]
    assert order[:3] == ["resetFrame", "align", "strictTiming"]
    traces, frames, tuned, variables = defaultdict(Trace), defaultdict(int), {}, {}
    for statement in (*before, *statements["strictTiming"].strictTiming.body.statements):
        kind = statement.WhichOneof("statement_oneof")
        step = getattr(statement, kind)
        name = (step.qe[0] if kind == "wait" else step.qe).name
        element, trace = config["elements"][name], traces[label := labels[name]]
        if kind == "updateFrequency":
            tuned[label] = int(step.value.literal.value)
            continue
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
        paths = pulse["waveforms"]
        i, q = (
            config["waveforms"].get(paths.get(p, paths.get(s)), {"sample": 0})
            for p, s in (("I", "single"), ("Q", ""))
        )
        i, q = (np.broadcast_to(w.get("samples", w.get("sample")), length) for w in (i, q))
        envelope = (i + 1j * q) * float(step.amp.v0.literal.value or 1)
        envelope /= 1 if "MWInput" in element else 0.5
        assert abs(envelope).max() < 1
        phase = 2 * np.pi * frames[label] / 2**16
        wanted = kind == "measure" or not step.HasField("condition")
        if envelope.any() and (wanted or _qua_value(step.condition, variables)):
            frequency_hz = tuned.get(label, element["intermediate_frequency"])
            trace.add(trace.period_ns, 1, envelope, frequency_hz, phase)
        if kind == "measure":
            z = signals[label][len(trace.windows)] if signals else 0j
            for process, part in zip(step.measureProcesses, (z.real, z.imag), strict=True):
                variables[re.search(r'name: "(v\d+)"', str(process))[1]] = part
            trace.windows.append((trace.period_ns + element["time_of_flight"], length))
        trace.period_ns += length
        trace.waveforms = len(element["operations"]) - 1
    return traces


def openpulse(folder, export, signals=None):
    from openpulse import ast, parse

    names, traces, phases, captures = {}, defaultdict(Trace), defaultdict(float), {}

    def value(node):
        match node:
            case ast.Identifier():
                return names.get(node.name, node.name)
            case ast.ImaginaryLiteral():
                return 1j * node.value
            case ast.UnaryExpression():
                return (
                    not value(node.expression) if node.op.name == "!" else -value(node.expression)
                )
            case ast.IndexExpression():
                return signals[node.collection.name.removesuffix("_results")][value(node.index[1])]
            case ast.FunctionCall(name=ast.Identifier(name="real" | "imag")):
                return getattr(value(node.arguments[0]), node.name.name)
            case ast.BinaryExpression():
                return OPERATORS[node.op.name](value(node.lhs), value(node.rhs))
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
                frame, kernel = node.body[0].expression.arguments
                captures[node.qubits[0].name] = frame.name, len(value(kernel))
            case ast.BranchingStatement():
                for inner in node.if_block if value(node.condition) else node.else_block:
                    run(inner)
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
    for label, phase in phases.items():  # A shot ends with its shifts undone, or the frame too.
        turns = np.array([0, 2e-9 * np.pi * names[label] * export.period_ns])
        assert min(abs(np.exp(1j * (phase + turns)) - 1)) < 1e-5
    return traces


def _signed(value):
    return (value + 2**31) % 2**32 - 2**31


def _tproc_v1(program, sums):
    """Runs the instructions once; yields the fields of each pulse, each trigger and each delay."""
    registers, gens, memory = defaultdict(int), program.soccfg["gens"], {}
    skip, levels = None, defaultdict(int)
    for instruction in program.prog_list:
        name, (*args,) = instruction["name"], instruction["args"]
        if skip and instruction.get("label") != skip:
            continue
        skip = None
        if name == "regwi":
            assert abs(args[2]) < 2**30
            registers[args[0], args[1]] = args[2]
        elif name in ("bitwi", "mathi", "math"):
            other = registers[args[0], args[4]] if name == "math" else args[4]
            registers[args[0], args[1]] = OPERATORS[args[3]](registers[args[0], args[2]], other)
        elif name == "condj":
            first, second = (_signed(registers[args[0], args[n]]) for n in (1, 3))
            skip = args[4] if OPERATORS[args[2]](first, second) else None
        elif name == "memwi":
            memory[args[2]] = registers[args[0], args[1]]
        elif name == "memri":
            registers[args[0], args[1]] = memory[args[2]]
        elif name == "waiti":
            waited = args[1]
        elif name == "read":
            registers[args[1], args[3]] = sums(args[0], waited)[args[2] == "upper"]
        elif name == "seti":
            bits = registers[args[1], args[2]]
            changed, levels[args[0]] = bits ^ levels[args[0]], bits
            for number, line in enumerate(program.soccfg["readouts"]):
                if line["trigger_port"] == args[0] and (changed & bits) >> line["trigger_bit"] & 1:
                    yield "trigger", args[3], number
            for pin, (_, port, bit, _) in enumerate(program.tproccfg["output_pins"]):
                if port == args[0] and changed >> bit & 1:
                    yield "pin", args[3], pin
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
            if "n_tones" in gens[gen]:
                (tone,) = (
                    t for n, t in enumerate(program.gen_chs[gen]["mux_tones"]) if words[1] >> n & 1
                )
                yield (
                    "pulse",
                    tick,
                    (gen, tone["freq_int"], 0, 0, tone["gain_int"] / 2, words[0], 1),
                )
                continue
            if gens[gen]["has_mixer"]:
                words = [*divmod(words[0], 2**16)[::-1], *divmod(words[1], 2**16)[::-1], words[2]]
            yield "pulse", tick, (gen, *words[:4], words[4] % 2**16, words[4] >> 16 & 31)


def _tproc_v2(program, sums):
    ports = {gen["tproc_ch"]: number for number, gen in enumerate(program.soccfg["gens"])}
    inputs = {line["trigger_port"]: n for n, line in enumerate(program.soccfg["readouts"])}
    pins = {pin[1]: n for n, pin in enumerate(program.tproccfg["output_pins"])}
    registers, memory, resume = defaultdict(int), {}, 0

    def value(text):
        words = (int(x[1:]) if x[0] == "#" else x for x in text.split())
        first, *rest = (registers[x] if str(x)[0] in "rs" else x for x in words)
        return _signed(OPERATORS[rest[0]](first, rest[1]) if rest else first)

    for step in (step for step in program.prog_list if step["P_ADDR"] >= resume):
        if step["CMD"] == "REG_WR" and step["SRC"] == "label":
            target = step["LABEL"]
        elif step["CMD"] == "REG_WR":
            read = step["SRC"] == "dmem"
            registers[step["DST"]] = (
                memory[step["ADDR"]] if read else value(step.get("OP") or step["LIT"])
            )
        elif step["CMD"] == "DMEM_WR":
            memory[step["DST"][1:-1]] = value(step.get("OP") or step["LIT"])
        elif step["CMD"] == "TEST":
            flags = value(step["OP"])
        elif step["CMD"] == "JUMP" and target.startswith(("skip", "read")):
            if {"NZ": flags != 0, "NS": flags >= 0}[step["IF"]]:
                resume = int(program.labels[target][1:])
        elif step["CMD"] == "WAIT":
            waited = int(step["TIME"][1:])
        elif step["CMD"] == "DPORT_RD":
            registers["s8"], registers["s9"] = sums(int(step["DST"]), waited)
        elif step["CMD"] == "TRIG" and int(step["DST"]) in pins:
            yield "pin", int(step["TIME"][1:]), pins[int(step["DST"])]
        elif step["CMD"] == "WPORT_WR" and int(step["DST"]) in ports:
            wave = program.waves[int(step["ADDR"][1:])]
            fields = (wave[key] for key in ("freq", "phase", "env", "gain", "length", "conf"))
            yield "pulse", int(step["TIME"][1:]), (ports[int(step["DST"])], *fields)
        elif step["CMD"] == "TRIG" and step["SRC"] == "set":
            yield "trigger", int(step["TIME"][1:]), inputs[int(step["DST"])]
        elif step["CMD"] == "TIME":
            yield "delay", int(step["LIT"][1:]), None


def qick(folder, export, signals=None):
    """Keyed by generator, and markers by "pin N".

    A generator starts a pulse on its own clock, and not before it is free.
    """
    program = driver(folder).check()
    tones = {line["input"]: line["gen"] for line in program.cfg["readouts"].values()}
    board, traces, free, zero = program.soccfg, defaultdict(Trace), defaultdict(int), {}
    tick_ns, elapsed = 1e3 / board["tprocs"][0]["f_time"], None

    def sums(tproc_ch, waited):
        """The input holds the last integration that has ended."""
        ch = next(n for n in tones if board["readouts"][n]["tproc_ch"] == tproc_ch)
        label = next(name for name, line in program.cfg["readouts"].items() if line["input"] == ch)
        ended = sum(
            sum(window) < (elapsed + waited) * tick_ns for window in traces[tones[ch]].windows
        )
        assert ended
        z = signals[label][ended - 1] + board["readouts"][ch]["iq_offset"] * (1 + 1j)
        return [round(part * program.ro_chs[ch]["length"]) for part in (z.real, z.imag)]

    steps = _tproc_v2 if board["tprocs"][0]["type"] == "qick_processor" else _tproc_v1
    for kind, tick, fields in steps(program, sums):
        tick += elapsed or 0
        if kind == "delay":  # The first is the wait before any shot.
            elapsed = 0 if elapsed is None else tick
        elif kind == "pin":
            traces[f"pin {fields}"].markers.append(tick * tick_ns)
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
            turns = frequency / 2 ** gen["b_dds"]
            options = np.array(asked or [0]) / gen["f_dds"]
            near = options[abs((options - turns + 0.5) % 1 - 0.5).argmin()]
            frequency_hz = 1e6 * gen["f_dds"] * (turns + round(near - turns))
            angle = (
                2
                * np.pi
                * (phase / 2 ** gen.get("b_phase", 32) - 1e-9 * frequency_hz * zero.get(number, 0))
            )
            scale = gain / gen["maxv"] ** 2 / gen["maxv_scale"]
            if gain:
                trace.add(start * cycle_ns, step_ns, scale * envelope, frequency_hz, angle)
    for trace in traces.values():
        trace.period_ns = elapsed * tick_ns
    return traces
