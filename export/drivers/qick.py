"""A Fockstack schedule for QICK. `python program.py` assembles it offline and prints it.

To run it, pass your own board and its configuration:

    import program
    program.run(soc, soccfg)
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import qick
from qick.asm_v2 import AveragerProgramV2

HERE = Path(__file__).parent
FIRST_SHOT_US = 2000
"""Time for the tProc to fill its queues before the first shot, as the reset wait does later."""


def load(folder: Path = HERE) -> tuple[Any, Any]:
    """The description of the board that the program was fitted to, and the program's data."""
    board = json.loads((folder / "board.json").read_text())
    return board, json.loads((folder / "program.json").read_text())


def _declare(program: Any, data: Any) -> dict[int, float]:
    """Returns the frequency of each generator's digital mixer."""
    for line in data["generators"]:
        mixer = line["mixer_mhz"]
        matched = None if mixer is None else line.get("readout")
        program.declare_gen(ch=line["gen"], nqz=line["nqz"], mixer_freq=mixer, ro_ch=matched)
        for name, (i, q) in line["envelopes"].items():
            program.add_envelope(line["gen"], name, idata=np.array(i), qdata=np.array(q))
    return {line["gen"]: line["mixer_mhz"] or 0 for line in data["generators"]}


class ProgramV1(qick.AveragerProgram):  # type: ignore[misc]
    def initialize(self) -> None:
        mixers = _declare(self, self.cfg)
        for line in self.cfg["readouts"].values():
            ch, gen = line["input"], line["gen"]
            if "tproc_ctrl" not in self.soccfg["readouts"][ch]:
                self.declare_readout(ch, line["samples"], freq=line["mhz"], gen_ch=gen)
                continue
            self.declare_readout(ch, line["samples"])
            frequency = self.freq2reg_adc(line["mhz"], ro_ch=ch, gen_ch=gen)
            frequency = (frequency + self.freq2reg_adc(mixers[gen], ro_ch=ch)) % 2**32
            self.set_readout_registers(ch, freq=frequency, length=3, mode="periodic")
            self.readout(ch, t=self.us2cycles(1))
        self.synci(self.us2cycles(FIRST_SHOT_US))

    def body(self) -> None:
        for command in self.cfg["commands"]:
            if "trigger" in command:
                self.trigger(adcs=command["trigger"], adc_trig_offset=command["t"])
                continue
            gen = command["gen"]
            config = self.soccfg["gens"][gen]
            if "envelope" in command:
                shape = {"style": "arb", "waveform": command["envelope"]}
            else:
                shape = {"style": "const", "length": command["cycles"]}
            scale = config["maxv"] * (1 if "envelope" in command else config["maxv_scale"])
            self.set_pulse_registers(
                gen,
                freq=self.freq2reg(command.get("mhz", 0), gen_ch=gen, ro_ch=command.get("readout")),
                phase=self.deg2reg(command.get("degrees", 0), gen_ch=gen),
                gain=round(scale * command.get("gain", 0)),
                phrst=1 if "reset" in command else None,
                **shape,
            )
            self.reset_timestamps()  # The times are already apart, to within the clocks' rounding.
            self.pulse(gen, t=command["t"])
        self.waiti(0, self.cfg["stop"])
        self.synci(self.cfg["period"])


class ProgramV2(AveragerProgramV2):  # type: ignore[misc]
    def _initialize(self, cfg: Any) -> None:
        self.mixers = _declare(self, cfg)
        for name, line in cfg["readouts"].items():
            ch, gen = line["input"], line["gen"]
            length = self.cycles2us(line["samples"], ro_ch=ch)
            tuning = {"freq": line["mhz"] + self.mixers[gen], "gen_ch": gen}
            if "tproc_ctrl" not in self.soccfg["readouts"][ch]:
                self.declare_readout(ch, length, **tuning)
                continue
            self.declare_readout(ch, length)
            self.add_readoutconfig(ch, name, **tuning)
            self.send_readoutconfig(ch, name, t=1)

    def _body(self, cfg: Any) -> None:
        names: dict[str, str] = {}
        for number, command in enumerate(cfg["commands"]):
            # A femtosecond each keeps rounding from making pulses that touch seem to overlap.
            time = self.cycles2us(command["t"]) + 1e-9 * number
            if "trigger" in command:
                self.trigger(ros=command["trigger"], t=time)
                continue
            key = json.dumps({**command, "t": None})
            if key not in names:
                names[key] = f"p{len(names)}"
                self._add(names[key], command)
            self.pulse(command["gen"], names[key], t=time)
        self.wait(self.cycles2us(cfg["stop"]))
        self.delay(self.cycles2us(cfg["period"]))

    def _add(self, name: str, command: Any) -> None:
        gen = command["gen"]
        if "envelope" in command:
            shape = {"style": "arb", "envelope": command["envelope"]}
        else:
            shape = {"style": "const", "length": self.cycles2us(command["cycles"], gen_ch=gen)}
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


def build(soccfg: Any, data: Any) -> Any:
    if soccfg["tprocs"][0]["type"] != "qick_processor":
        return ProgramV1(soccfg, {**data, "reps": data["shots"]})
    delays = {"initial_delay": FIRST_SHOT_US, "final_wait": None, "final_delay": None}
    return ProgramV2(soccfg, reps=data["shots"], cfg=data, **delays)


def check(folder: Path = HERE) -> Any:
    """The assembled program."""
    board, data = load(folder)
    program = build(qick.QickConfig({"sw_version": qick.get_version(), **board}), data)
    program.compile()
    return program


def run(soc: Any, soccfg: Any, folder: Path = HERE) -> Path:
    """Play every shot, and save the acquisitions for `fockstack counts`."""
    board, data = load(folder)
    for part in ("gens", "tprocs"):
        if json.loads(json.dumps(soccfg[part])) != board[part]:
            raise ValueError(f"this board's {part} differ from board.json: export with --board")
    program = build(soccfg, data)
    program.acquire(soc, progress=False)
    raw = dict(zip(program.ro_chs, program.get_raw(), strict=True))
    found = {name: raw[line["input"]].tolist() for name, line in data["readouts"].items()}
    path = folder / "acquisitions.json"
    path.write_text(json.dumps({**data["header"], "readouts": found}))
    return path


if __name__ == "__main__":
    print(check().asm())
