"""A QICK board's description: the parts that we rely on, and a stand-in for when there is none."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from fockstack.common.files.access import PathLike, read_json
from fockstack.common.models import Count, Model, Number, Positive

STAND_INS = ("tproc-v1", "tproc-v2")
_USABLE = ("axis_signal_gen_v6", "axis_sg_int4_v1", "axis_sg_int4_v2")
Clock = Annotated[float, Field(strict=True, ge=1, le=1e5)]


class _Part(Model):
    model_config = ConfigDict(extra="ignore")


class Generator(_Part):
    """Frequencies are in MHz, as everywhere in QICK."""

    type: str
    fs: Clock
    f_fabric: Clock
    f_dds: Clock
    tproc_ch: Count
    b_dds: Annotated[Count, Field(le=64)] = 32
    has_mixer: bool = False
    has_dds: bool = True
    complex_env: bool = True
    maxlen: Count = 0
    samps_per_clk: Annotated[Count, Field(ge=1, le=64)] = 1
    maxv: Count = 32766
    maxv_scale: Positive = 1.0
    n_tones: Count = 0
    has_gain: bool = False

    @property
    def usable(self) -> bool:
        """It needs complex envelopes, and a phase that can be reset at the start of each shot."""
        return self.type in _USABLE and self.has_dds and self.complex_env


class Converter(_Part):
    f_output: Clock
    avg_maxlen: Count
    iq_offset: Number = 0.0
    has_weights: bool = False
    wgt_maxlen: Count = 0
    tproc_ch: int = -1
    trigger_port: Count = 0


class Processor(_Part):
    type: Literal["axis_tproc64x32_x8", "qick_processor"]
    f_time: Clock
    pmem_size: Count
    wmem_size: Count = 0
    fifo_depth: Annotated[Count, Field(ge=2)] = 512
    dmem_size: Count = 4096
    output_pins: tuple[tuple[str, Count, Count, str], ...] = ()

    @property
    def version(self) -> int:
        return 2 if self.type == "qick_processor" else 1


class Board(_Part):
    gens: Annotated[tuple[Generator, ...], Field(min_length=1)]
    readouts: tuple[Converter, ...]
    tprocs: Annotated[tuple[Processor, ...], Field(min_length=1)]


BoardLike = PathLike | Mapping[str, Any]


def read_board(source: BoardLike) -> tuple[Board, dict[str, Any]]:
    """From the JSON of `soccfg.dump_cfg()`, or a stand-in by name. Also returns the whole data."""
    if isinstance(source, Mapping):
        return Board.from_data(source, "the board"), dict(source)
    data = stand_in(STAND_INS.index(str(source)) + 1) if source in STAND_INS else read_json(source)
    return Board.from_data(data, str(source)), data


def stand_in(version: int) -> dict[str, Any]:
    """No real firmware: a ZCU216 with 4 full-speed generators, 12 interpolated, and 4 readouts."""
    bits, first = (32, False) if version == 2 else (16, True)
    clocks = {"fs": 6881.28, "fs_mult": 56, "fs_div": 2, "f_fabric": 430.08}
    shared = {**clocks, "has_dds": True, "complex_env": True, "maxv": 32766}
    full_speed = {
        "type": "axis_signal_gen_v6",
        "has_mixer": False,
        "interpolation": 1,
        "f_dds": 6881.28,
        "fdds_div": 2,
        "b_dds": 32,
        "b_phase": 32,
        "samps_per_clk": 16,
        "maxlen": 65536,
        "maxv_scale": 1.0,
    }
    interpolated = {
        "type": f"axis_sg_int4_v{version}",
        "has_mixer": True,
        "interpolation": 4,
        "f_dds": 1720.32,
        "fdds_div": 8,
        "b_dds": bits,
        "b_phase": bits,
        "samps_per_clk": 1,
        "maxlen": 8192 * version,
        "maxv_scale": 0.9,
    }
    generators = [
        {
            **shared,
            **(full_speed if n < 4 else interpolated),
            # The first tProc has seven ports for pulses, which its generators must share.
            **({"tproc_ch": 1 + n % 7, "tmux_ch": n // 7} if first else {"tproc_ch": n}),
        }
        for n in range(16)
    ]
    readouts = [
        {
            "ro_type": "axis_readout_v2",
            "fs": 2457.6,
            "fs_mult": 40,
            "fs_div": 4,
            "f_output": 307.2,
            "f_dds": 2457.6,
            "fdds_div": 4,
            "b_dds": 32,
            "b_phase": 32,
            "iq_offset": 0.0,
            "avg_maxlen": 16384,
            "has_outsel": True,
            "has_weights": False,
            "has_edge_counter": False,
            "tproc_ch": n,
            "trigger_type": "dport" if first else "tport",
            "trigger_port": 0 if first else n,
            "trigger_bit": n if first else 0,
        }
        for n in range(4)
    ]
    processor: dict[str, Any] = {"type": "axis_tproc64x32_x8", "pmem_size": 8192}
    if not first:
        processor = {"type": "qick_processor", "revision": 27, "pmem_size": 4096, "dreg_qty": 16}
        processor |= {"wmem_size": 1024, "fifo_depth": 512}
    pins = [
        ["dport", 0, 8 + n, f"pin{n}"] if first else ["trig", 8 + n, 0, f"pin{n}"] for n in range(4)
    ]
    return {
        "board": "stand-in",
        "refclk_freq": 245.76,
        "gens": generators,
        "readouts": readouts,
        "tprocs": [{**processor, "f_time": 430.08, "dmem_size": 4096, "output_pins": pins}],
    }
