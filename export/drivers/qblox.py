"""A Fockstack schedule for Qblox. `python program.py` assembles it offline.

To run it, pass your own Cluster under each address of the wiring:

    import program
    program.run({"cluster1": Cluster("cluster1", ...)})
"""

import contextlib
import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from qblox_instruments import Cluster, ClusterType

HERE = Path(__file__).resolve().parent
NEUTRAL = {
    "nco_freq_cal_type_default": "off",  # Or setting a frequency would recalibrate the mixer.
    "nco_phase_offs": 0,
    "marker_ovr_en": False,
    "real_mode_en": False,
    "thresholded_acq_trigger_en": False,
    "thresholded_acq_marker_en": False,
    **{f"gain_awg_path{path}": 1 for path in (0, 1)},
    **{f"offset_awg_path{path}": 0 for path in (0, 1)},
    **{f"cont_mode_en_awg_path{path}": False for path in (0, 1)},
    **{f"upsample_rate_awg_path{path}": 0 for path in (0, 1)},
}
"""What an earlier experiment may have left on a sequencer, and would change our pulses."""
CALIBRATION = (
    "mixer_corr_gain_ratio",
    "mixer_corr_phase_offset_degree",
    "nco_prop_delay_comp",
    "nco_prop_delay_comp_en",
)
"""What a line's further sequencers take over from its first."""


def load(folder: Path = HERE) -> Any:
    """The settings, with the sequence of each sequencer."""
    data = json.loads((folder / "program.json").read_text())
    for name, line in data["sequencers"].items():
        line["sequence"] = json.loads((folder / f"{name}.json").read_text())
    return data


def configure(clusters: Mapping[str, Any], data: Any) -> dict[str, Any]:
    """Load every sequencer, and return its module by name.

    Mixer corrections, offsets and attenuators stay as they are, unless the wiring gave them.
    """
    lines = data["sequencers"]
    modules = {name: clusters[x["cluster"]].modules[x["slot"] - 1] for name, x in lines.items()}
    for module in modules.values():
        module.stop_sequencer()
        module.disconnect_outputs()
        if module.is_qrm_type:
            module.disconnect_inputs()
    for cluster in clusters.values():
        for module in cluster.get_connected_modules().values():
            for sequencer in getattr(module, "sequencers", ()):
                sequencer.sync_en(False)  # An idle sequencer must not be waited for.
    for name, line in lines.items():
        sequencer = modules[name].sequencers[line["sequencer"]]
        sequencer.connect_sequencer(*line["connections"])
        settings = {key: value for key, value in NEUTRAL.items() if key in sequencer.parameters}
        if first := lines.get(line["calibrated_as"]):
            theirs = modules[name].sequencers[first["sequencer"]].parameters
            found = {key: theirs[key].get() for key in CALIBRATION if key in theirs}
            settings |= {key: value for key, value in found.items() if value is not None}
        for owner, values in (
            (modules[name], line["module"]),
            (sequencer, settings | line["settings"]),
        ):
            for parameter, value in values.items():
                owner.parameters[parameter].set(value)
        sequencer.sequence(line["sequence"])
    return modules


def check(folder: Path = HERE) -> bool:
    """Load dummy clusters. False if their assembler fails even on an empty program."""
    data, clusters = load(folder), {}
    racks: dict[str, dict[int, Any]] = {}
    for line in data["sequencers"].values():
        kind = ClusterType["CLUSTER_" + line["type"].replace("-", "_")]
        racks.setdefault(line["cluster"], {})[line["slot"]] = kind
    # The assembler leaves files in the current folder.
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        try:
            for address, rack in racks.items():
                clusters[address] = Cluster(f"dummy_{address}", dummy_cfg=rack)
            empty = {"program": "stop", "waveforms": {}, "weights": {}, "acquisitions": {}}
            try:
                clusters[line["cluster"]].modules[line["slot"] - 1].sequencers[0].sequence(empty)
            except (OSError, RuntimeError):
                return False
            configure(clusters, data)
        finally:
            for cluster in clusters.values():
                cluster.close()
    return True


def run(clusters: Mapping[str, Any], folder: Path = HERE) -> Path:
    """Play every shot, and save the acquisitions for `fockstack counts`."""
    data, found = load(folder), {}
    modules, minutes = configure(clusters, data), data["timeout_minutes"]
    for name, line in data["sequencers"].items():
        if line["sequence"]["acquisitions"]:
            modules[name].delete_acquisition_data(line["sequencer"], all=True)
        modules[name].arm_sequencer(line["sequencer"])
    for cluster in clusters.values():
        cluster.start_sequencer()
    for name, line in data["sequencers"].items():
        module, number = modules[name], line["sequencer"]
        if errors := module.get_sequencer_status(number, minutes).err_flags:
            raise RuntimeError(f"{name} stopped with {errors}")
        if line["acquisitions"]:
            module.get_acquisition_status(number, minutes)
            paths = module.get_acquisitions(number)["results"]["acquisition"]["bins"]["integration"]
            pairs = np.transpose([paths["path0"], paths["path1"]])
            pairs = pairs / line["settings"]["integration_length_acq"]  # As thresholds are given.
            found[name] = pairs.reshape(data["shots"], line["acquisitions"], 2).tolist()
    path = folder / "acquisitions.json"
    path.write_text(json.dumps({**data["header"], "readouts": found}))
    return path


if __name__ == "__main__":
    print("The sequences assemble." if check() else "The assembler cannot run on this system.")
