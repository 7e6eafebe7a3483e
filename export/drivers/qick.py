"""A Fockstack schedule for QICK. `python program.py` assembles it offline and prints it.

To run it, pass your own board and its configuration:

    import program
    program.run(soc, soccfg)
"""

import itertools
import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import qick
from qick.asm_v2 import AveragerProgramV2

HERE = Path(__file__).parent
FIRST_SHOT_US = 2000
"""Time for the tProc to fill its queues before the first shot, as the reset wait does later."""
REGISTERS = {"i": 1, "q": 2, "sum": 3, "bound": 4, "result": 5, "output": 16}
"""On page 0 of a tProc v1, clear of the loop's and the generators' own."""
LATER_KEYS = {
    "gens": {"complex_env": True, "has_dds": True},
    "readouts": {"has_weights": False, "has_edge_counter": False, "iq_offset": 0},
}
"""What qick now expects of a board's description, and took for granted in earlier versions."""


def load(folder: Path = HERE) -> tuple[Any, Any]:
    """The description of the board that the program was fitted to, and the program's data."""
    board = json.loads((folder / "board.json").read_text())
    return board, json.loads((folder / "program.json").read_text())


def _declare(program: Any, data: Any) -> dict[int, float]:
    """Returns the frequency of each generator's digital mixer, as the SDK has rounded it."""
    mixers = {}
    for line in data["generators"]:
        gen, mixer, more = line["gen"], line["mixer_mhz"], {}
        matched = line.get("readout") if mixer is not None or "tones" in line else None
        if "tones" in line:
            # A tProc v2 takes absolute frequencies.
            zero = program.ABSOLUTE_FREQS and mixer is not None
            zero = (
                zero and program.soccfg.calc_mixer_freq(gen, mixer, line["nqz"], matched)["rounded"]
            )
            more["mux_freqs"] = [mhz + zero for mhz, _ in line["tones"]]
            more["mux_gains"] = [gain for _, gain in line["tones"]]
        program.declare_gen(ch=gen, nqz=line["nqz"], mixer_freq=mixer, ro_ch=matched, **more)
        mixers[gen] = 0 if mixer is None else program.gen_chs[gen]["mixer_freq"]["rounded"]
        for name, (i, q) in line["envelopes"].items():
            program.add_envelope(gen, name, idata=np.array(i), qdata=np.array(q))
    return mixers


def _weights(line: Any) -> dict[str, Any]:
    pairs = line["weights"]
    return {"weights": np.ascontiguousarray(np.transpose(pairs), np.int16)} if pairs else {}


def _runs(commands: Any) -> Any:
    """Each stretch of commands with one condition, and a label for the end of it."""
    runs = itertools.groupby(commands, key=lambda command: command.get("when", ()))
    return ((when, list(run), f"skip{number}") for number, (when, run) in enumerate(runs))


class ProgramV1(qick.AveragerProgram):  # type: ignore[misc]
    def initialize(self) -> None:
        self.written: dict[tuple[int, int], int] = {}
        self.levels: dict[int, int] = defaultdict(int)
        mixers = _declare(self, self.cfg)
        for line in self.cfg["readouts"].values():
            ch, gen, weights = line["input"], line["gen"], _weights(line)
            if "tproc_ctrl" not in self.soccfg["readouts"][ch]:
                self.declare_readout(ch, line["samples"], freq=line["mhz"], gen_ch=gen, **weights)
                continue
            self.declare_readout(ch, line["samples"], **weights)
            frequency = self.freq2reg_adc(line["mhz"], ro_ch=ch, gen_ch=gen)
            frequency = (frequency + self.freq2reg_adc(mixers[gen], ro_ch=ch)) % 2**32
            self.set_readout_registers(ch, freq=frequency, length=3, mode="periodic")
            self.readout(ch, t=self.us2cycles(1))
        self.synci(self.us2cycles(FIRST_SHOT_US))

    def safe_regwi(self, rp: int, reg: int, imm: int, comment: str | None = None) -> None:
        """The tProc is slow, so a register that has its value is not written again."""
        if self.written.get((rp, reg)) != imm:
            super().safe_regwi(rp, reg, imm, comment)
            self.written[rp, reg] = imm

    def label(self, name: str) -> None:
        self.written = {}  # A jump to here may have skipped any write.
        super().label(name)

    def body(self) -> None:
        for when, commands, skip in _runs(self.cfg["commands"]):
            for address, result in when:
                self.memri(0, REGISTERS["result"], address)
                self.regwi(0, REGISTERS["sum"], result)
                self.condj(0, REGISTERS["result"], "!=", REGISTERS["sum"], skip)
            for command in commands:
                if "gen" in command:
                    self._play(command)
                elif "read" in command:
                    self._read(command)
                elif "end" in command:
                    self.waiti(0, command["t"])
                    self.synci(command["end"])
                else:
                    self._signal(command)
            if when:
                self.label(skip)

    def _play(self, command: Any) -> None:
        gen = command["gen"]
        config = self.soccfg["gens"][gen]
        shape = {"style": "const", "length": command["cycles"]}
        if "envelope" in command:
            shape = {"style": "arb", "waveform": command["envelope"]}
        if "tone" in command:
            self.set_pulse_registers(gen, mask=[command["tone"]], **shape)
        else:
            scale = config["maxv"] * (1 if "envelope" in command else config["maxv_scale"])
            self.set_pulse_registers(
                gen,
                freq=self.freq2reg(command.get("mhz", 0), gen_ch=gen, ro_ch=command.get("readout")),
                phase=self._phase(command.get("degrees", 0), config),
                gain=round(scale * command.get("gain", 0)),
                phrst=1 if "reset" in command else None,
                **shape,
            )
        self.reset_timestamps()  # The times are already apart, to within the clocks' rounding.
        self.pulse(gen, t=command["t"])

    def _phase(self, degrees: float, config: Any) -> int:
        """Negative where the register is the phase's alone."""
        steps = 2 ** config["b_phase"]
        value: int = round(degrees / 360 * steps)
        return value % steps if config["has_mixer"] else value

    def _signal(self, command: Any) -> None:
        """Markers and triggers may be bits of one port, so each write repeats the markers."""
        bits: dict[int, int] = defaultdict(int)
        for ch in command.get("trigger", ()):
            config = self.soccfg["readouts"][ch]
            bits[config["trigger_port"]] |= 1 << config["trigger_bit"]
            self.ro_chs[ch]["trigs"] += 1
        edges = [(port, 0, bit) for port, bit in bits.items()] + [(p, 10, 0) for p in bits]
        if "pin" in command:
            _, port, bit, _ = self.tproccfg["output_pins"][command["pin"]]
            self.levels[port] = self.levels[port] & ~(1 << bit) | command["high"] << bit
            edges = [(port, 0, 0)]
        for port, delay, bit in edges:
            self.regwi(0, REGISTERS["output"], self.levels[port] | bit)
            self.seti(port, 0, REGISTERS["output"], command["t"] + delay)

    def _read(self, command: Any) -> None:
        """Keep the number of boundaries that the result lies beyond, stopping at the first not."""
        config, done = self.soccfg["readouts"][command["read"]], f"read{command['address']}"
        total, result, bound = (REGISTERS[name] for name in ("sum", "result", "bound"))
        self.waiti(config["trigger_port"], command["t"])
        self.read(config["tproc_ch"], 0, "lower", REGISTERS["i"])
        self.read(config["tproc_ch"], 0, "upper", REGISTERS["q"])
        self.regwi(0, result, 0)
        for number, test in enumerate(command["tests"], 1):
            self.regwi(0, total, 0)
            for sign, name in test["steps"]:
                self.math(0, total, total, sign, REGISTERS[name])
            self.safe_regwi(0, bound, test["bound"])
            self.condj(0, total, "<=", bound, done)
            self.regwi(0, result, number)
        self.label(done)
        self.memwi(0, result, command["address"])


class ProgramV2(AveragerProgramV2):  # type: ignore[misc]
    def get_timestamp(self, gen_ch: int | None = None, ro_ch: int | None = None) -> float:
        """Our times are already apart, and the SDK would take two branches for a clash."""
        return 0

    def _initialize(self, cfg: Any) -> None:
        self.mixers = _declare(self, cfg)
        if any("read" in command for command in cfg["commands"]):
            for name in REGISTERS:
                self.add_reg(name)
        for name, line in cfg["readouts"].items():
            ch, gen = line["input"], line["gen"]
            length = self.cycles2us(line["samples"], ro_ch=ch)
            tuning = {"freq": line["mhz"] + self.mixers[gen], "gen_ch": gen}
            if "tproc_ctrl" not in self.soccfg["readouts"][ch]:
                self.declare_readout(ch, length, **tuning, **_weights(line))
                continue
            self.declare_readout(ch, length, **_weights(line))
            self.add_readoutconfig(ch, name, **tuning)
            self.send_readoutconfig(ch, name, t=1)

    def _body(self, cfg: Any) -> None:
        self.names: dict[str, str] = {}
        for when, commands, skip in _runs(cfg["commands"]):
            for address, result in when:
                self.read_dmem("result", address)
                self.cond_jump(skip, "result", "NZ", op="-", arg2=result)
            for command in commands:
                self._issue(command, self.cycles2us(command["t"]))
            if when:
                self.label(skip)

    def _issue(self, command: Any, time_us: float) -> None:
        if "gen" in command:
            key = json.dumps({**command, "t": None, "when": None}, sort_keys=True)
            if key not in self.names:
                self.names[key] = f"p{len(self.names)}"
                self._add(self.names[key], command)
            self.pulse(command["gen"], self.names[key], t=time_us)
        elif "trigger" in command:
            self.trigger(ros=command["trigger"], t=time_us)
        elif "pin" in command:
            port = str(self.tproccfg["output_pins"][command["pin"]][1])
            edge = "set" if command["high"] else "clr"
            self.asm_inst({"CMD": "TRIG", "SRC": edge, "DST": port, "TIME": f"@{command['t']}"})
        elif "read" in command:
            self.wait(time_us)
            self._read(command)
        else:
            self.wait(time_us)
            if "end" in command:
                self.delay(self.cycles2us(command["end"]))

    def _read(self, command: Any) -> None:
        """Keep the number of boundaries that the result lies beyond, stopping at the first not."""
        done, total = f"read{command['address']}", self._get_reg("sum")
        self.read_input(command["read"])
        self.write_reg("i", "s_port_l")
        self.write_reg("q", "s_port_h")
        self.write_reg("result", 0)
        for number, test in enumerate(command["tests"], 1):
            self.write_reg("sum", 0)
            for sign, name in test["steps"]:
                step = f"{total} {sign} {self._get_reg(name)}"
                self.asm_inst({"CMD": "REG_WR", "DST": total, "SRC": "op", "OP": step})
            self.write_reg("bound", test["bound"])
            self.cond_jump(done, "bound", "NS", op="-", arg2="sum")
            self.write_reg("result", number)
        self.label(done)
        self.write_dmem(command["address"], "result")

    def _add(self, name: str, command: Any) -> None:
        gen = command["gen"]
        shape = {"style": "const", "length": self.cycles2us(command["cycles"], gen_ch=gen)}
        if "envelope" in command:
            shape = {"style": "arb", "envelope": command["envelope"]}
        if "tone" in command:
            self.add_pulse(gen, name, mask=[command["tone"]], **shape)
            return
        self.add_pulse(
            gen,
            name,
            freq=command.get("mhz", 0) + self.mixers[gen],
            phase=command.get("degrees", 0),
            gain=command.get("gain", 0),
            phrst=1 if "reset" in command else None,
            ro_ch=command.get("readout"),
            **shape,
        )


def build(board: Any, data: Any) -> Any:
    """`board` is a description as `dump_cfg()` writes it, by this or an earlier version of qick."""
    completed = {part: [keys | entry for entry in board[part]] for part, keys in LATER_KEYS.items()}
    soccfg = qick.QickConfig(board | completed | {"sw_version": qick.get_version()})
    if soccfg["tprocs"][0]["type"] != "qick_processor":
        return ProgramV1(soccfg, {**data, "reps": data["shots"]})
    delays = {"initial_delay": FIRST_SHOT_US, "final_wait": None, "final_delay": None}
    return ProgramV2(soccfg, reps=data["shots"], cfg=data, **delays)


def check(folder: Path = HERE) -> Any:
    """The assembled program."""
    program = build(*load(folder))
    program.compile()
    return program


def run(soc: Any, soccfg: Any, folder: Path = HERE) -> Path:
    """Play every shot, and save the acquisitions for `fockstack counts`."""
    board, data = load(folder)
    for part in ("gens", "tprocs"):
        if json.loads(json.dumps(soccfg[part])) != board[part]:
            raise ValueError(f"this board's {part} differ from board.json: export with --board")
    program = build(json.loads(soccfg.dump_cfg()), data)
    program.acquire(soc, progress=False)
    raw = dict(zip(program.ro_chs, program.get_raw(), strict=True))
    found = {}
    for name, line in data["readouts"].items():
        # For one sample and without the input's offset, as `acquire` takes its threshold.
        offset = program.soccfg["readouts"][line["input"]]["iq_offset"]
        found[name] = (raw[line["input"]] / line["samples"] - offset).tolist()
    path = folder / "acquisitions.json"
    path.write_text(json.dumps({**data["header"], "readouts": found}))
    return path


if __name__ == "__main__":
    print(check().asm())
