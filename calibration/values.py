"""From a fit's parameters to values of the device, by their paths."""

import math
import re
from collections.abc import Callable, Collection, Mapping

from fockstack.calibration.measurement import Estimate, FitSettings
from fockstack.common.errors import InputError
from fockstack.common.models import suggestion
from fockstack.devices.model import Device, Dispersive
from fockstack.devices.values import list_values

Estimates = Mapping[str, Estimate]
Elements = tuple[str, ...]
"""What was measured: an ancilla; a mode, and perhaps its ancilla; a coupler; or two modes."""
Rule = Callable[[Device, Elements, Estimates, FitSettings], Estimates]

_ABSOLUTE_ABOVE_MHZ = 1000
_SMALL_TERM = re.compile(r".*\.(chi2_khz|kerr_khz|rate_khz)|modes\..*\.thermal_population")
_SHIFTS = ("chi_khz", "chi2_khz", "chi_f_khz")
_UNMEASURED_FREQUENCY_MHZ = 0.3
STRONG_SIDEBAND = 0.98
"""The share of full scale at which a sideband's Stark shift is measured."""


def on_file(device: Device, path: str) -> Estimate:
    """A value with its stated uncertainty, or with none. One that the device lacks is zero."""
    found = next((value for value in list_values(device) if value.path == path), None)
    return Estimate(found.value, found.provenance.uncertainty or 0.0) if found else Estimate(0, 0)


def resolved(device: Device, values: Estimates) -> Estimates:
    """Leave out a small term that the measurement can tell neither from zero nor from the file.

    Noise in its place would do harm at large photon numbers. Likewise, an echo that agrees with a
    measured Ramsey time shows no slow noise, so both take their weighted mean.
    """
    kept = {
        path: found
        for path, found in values.items()
        if not _SMALL_TERM.fullmatch(path)
        or max(abs(found.value), abs(found.value - on_file(device, path).value)) > 3 * found.stderr
    }
    for path in [path for path in kept if path.endswith(".t2_echo_us")]:
        ramsey_path = path.removesuffix("t2_echo_us") + "t2_us"
        (echo, error), (ramsey, other) = kept[path], on_file(device, ramsey_path)
        if other and abs(echo - ramsey) < 3 * (both := math.hypot(error, other)):
            mean = (echo * other**2 + ramsey * error**2) / both**2
            kept[path] = kept[ramsey_path] = Estimate(mean, error * other / both)
    return kept


def link_path(link: Dispersive, key: str) -> str:
    return f"dispersive.{link.ancilla}.{link.mode}.{key}"


def link_of(device: Device, target: Elements) -> Dispersive:
    """The link of a mode to the ancilla that the target names, or else its strongest."""
    _require(target[0], device.modes, "mode", device)
    for link in device.links(target[0]):
        if target[1:] in ((), (link.ancilla,)):
            return link
    raise InputError(f"{' and '.join(target)} has no dispersive link in {device.name}")


def lifetimes(device: Device, target: Elements, found: Estimates, _: FitSettings) -> Estimates:
    prefix = _prefix(device, target[0])
    return {f"{prefix}.{key}": found[key] for key in ("t1_us", "t2_us") if key in found}


def echo(device: Device, target: Elements, found: Estimates, _: FitSettings) -> Estimates:
    """An echo's time is kept apart from the Ramsey's, which `t2_us` is in a device file."""
    return {f"{_prefix(device, target[0])}.t2_echo_us": found["t2_us"]}


def line(device: Device, target: Elements, found: Estimates, _: FitSettings) -> Estimates:
    centre = found["centre_mhz"]
    if abs(centre.value) > _ABSOLUTE_ABOVE_MHZ:
        return {f"{_prefix(device, target[0])}.frequency_ghz": centre.times(1e-3)}
    return _shifted(device, target[0], centre)


def anharmonicity(device: Device, target: Elements, found: Estimates, _: FitSettings) -> Estimates:
    return {f"ancillas.{target[0]}.anharmonicity_mhz": found["centre_mhz"]}


def rabi(device: Device, target: Elements, found: Estimates, settings: FitSettings) -> Estimates:
    _require(target[0], device.ancillas, "ancilla", device)
    if settings.pulse_ns is None or "pi_amplitude" not in found:
        raise InputError(
            "a Rabi fit gives full_scale_mhz only with the pulse's length (--pulse-ns), and with "
            "amplitudes that have no unit because they are shares of full scale"
        )
    share, error = found["pi_amplitude"]
    full_scale = 250 / (settings.pulse_ns * share)
    return {
        f"ancillas.{target[0]}.full_scale_mhz": Estimate(full_scale, full_scale * error / share)
    }


def ramsey(device: Device, target: Elements, found: Estimates, settings: FitSettings) -> Estimates:
    """The drive is taken to be further from the line than the file's frequency is."""
    values = dict(lifetimes(device, target, found, settings))
    if settings.detuning_mhz:
        fringe, error = found["fringe_mhz"]
        shift = settings.detuning_mhz - math.copysign(fringe, settings.detuning_mhz)
        values |= _shifted(device, target[0], Estimate(shift, error))
    return values


def thermal(device: Device, target: Elements, found: Estimates, _: FitSettings) -> Estimates:
    return {
        f"ancillas.{target[0]}.thermal_population": found["thermal_population"],
        f"ancillas.{target[0]}.readout.error": found["readout_error"],
        f"ancillas.{target[0]}.readout.error_g": found["g_read_as_e"],
        f"ancillas.{target[0]}.readout.error_e": found["e_read_as_g"],
    }


def misreads(device: Device, target: Elements, found: Estimates, _: FitSettings) -> Estimates:
    """The threshold and the angle belong in a wiring file, since they are the instrument's."""
    _require(target[0], device.ancillas, "ancilla", device)
    return {f"ancillas.{target[0]}.readout.{key}": found[key] for key in ("error_g", "error_e")}


def cavity_thermal(device: Device, target: Elements, found: Estimates, _: FitSettings) -> Estimates:
    return {f"modes.{target[0]}.thermal_population": found["thermal_population"]}


def f_lifetime(device: Device, target: Elements, found: Estimates, _: FitSettings) -> Estimates:
    return {f"ancillas.{target[0]}.t1_f_us": found["t1_us"]}


def f_level(device: Device, target: Elements, found: Estimates, settings: FitSettings) -> Estimates:
    """|f⟩ lies at twice the ancilla's frequency plus the anharmonicity."""
    prefix, (fringe, error) = f"ancillas.{target[0]}", found["fringe_mhz"]
    value = device.ancillas[target[0]].anharmonicity_mhz + (settings.detuning_mhz or 0) - fringe
    inherited = 2e3 * on_file(device, f"{prefix}.frequency_ghz").stderr
    values = {f"{prefix}.anharmonicity_mhz": Estimate(value, error).widened(inherited)}
    return values | {f"{prefix}.{key}": found[key] for key in ("t2_gf_us",) if key in found}


def sideband(
    device: Device, target: Elements, found: Estimates, settings: FitSettings
) -> Estimates:
    """The axis counts from the file's resonance, and the miss is put down to the Stark shift.

    Its error holds that of the frequencies, which is large for a mode that was never measured.
    """
    name, share = target[0], settings.amplitude or 1.0
    line, miss = device.sidebands[name], found.get("resonance_mhz") or found["centre_mhz"]
    miss = miss.widened(on_file(device, f"ancillas.{line.ancilla}.anharmonicity_mhz").stderr)
    mode_mhz = 1e3 * on_file(device, f"modes.{line.mode}.frequency_ghz").stderr
    change, error = miss.widened(mode_mhz or _UNMEASURED_FREQUENCY_MHZ).times(share**-2)
    values = {f"sidebands.{name}.stark_mhz": Estimate(line.stark_mhz + change, error)}
    if "rate_mhz" in found:
        values[f"sidebands.{name}.full_scale_mhz"] = found["rate_mhz"].times(1 / share)
    return values


def weak_sideband(
    device: Device, target: Elements, found: Estimates, settings: FitSettings
) -> Estimates:
    """The file has the strong drive's resonance right, so a miss at a weak one is the mode's."""
    name, line = target[0], device.sidebands[target[0]]
    ratio = ((settings.amplitude or 0.0) / STRONG_SIDEBAND) ** 2
    # The strong chevron's own error is about the weak one's, in proportion to its rate.
    offset, error = found["resonance_mhz"].times(1 / (1 - ratio))
    stark = Estimate(
        line.stark_mhz - offset / STRONG_SIDEBAND**2, error * math.hypot(1, ratio**-0.5)
    )
    lowered = Estimate(-offset, error * math.hypot(1, ratio**0.5))
    lowered = lowered.widened(on_file(device, f"ancillas.{line.ancilla}.anharmonicity_mhz").stderr)
    return {f"sidebands.{name}.stark_mhz": stark} | _shifted(device, line.mode, lowered)


def shifts(device: Device, target: Elements, found: Estimates, _: FitSettings) -> Estimates:
    link = link_of(device, target)
    return {link_path(link, key): found[key] for key in _SHIFTS if key in found}


def gain(device: Device, target: Elements, found: Estimates, _: FitSettings) -> Estimates:
    """The axes are displacements as the device file would have them."""
    driven = [name for name, mode in device.modes.items() if mode.full_scale_mhz]
    _require(target[0], driven, "mode with a drive line", device)
    full_scale = device.modes[target[0]].full_scale_mhz or 0.0
    return {f"modes.{target[0]}.full_scale_mhz": found["scale"].times(full_scale)}


def conditional_gain(
    device: Device, target: Elements, found: Estimates, settings: FitSettings
) -> Estimates:
    """A conditional displacement grows with chi as well, so chi's error is in it."""
    chi = on_file(device, link_path(link_of(device, target), "chi_khz"))
    scale, error = found["scale"]
    wider = Estimate(scale, math.hypot(error, scale * chi.stderr / (chi.value or math.inf)))
    return gain(device, target, {"scale": wider}, settings)


def cavity(device: Device, target: Elements, found: Estimates, _: FitSettings) -> Estimates:
    mode, ancilla = target
    values = _shifted(device, mode, found["shift_khz"].times(1e-3))
    if "kerr_khz" in found:
        values[f"modes.{mode}.kerr_khz"] = found["kerr_khz"]
    if "t2_us" in found:
        # The ancilla's thermal jumps dephase the mode, and a simulation adds that by itself.
        heat = on_file(device, f"ancillas.{ancilla}.thermal_population")
        jumps, (t2, error) = heat.times(1 / device.ancillas[ancilla].t1_us), found["t2_us"]
        own = 1 / max(1 / t2 - jumps.value, 0.25 / device.modes[mode].t1_us)
        values[f"modes.{mode}.t2_us"] = Estimate(
            own, own**2 * math.hypot(error / t2**2, jumps.stderr)
        )
    return values


def cross_kerr(device: Device, target: Elements, found: Estimates, _: FitSettings) -> Estimates:
    pair = next(link.modes for link in device.cross_kerr if set(link.modes) == set(target))
    return {f"cross_kerr.{'.'.join(pair)}.rate_khz": found["cross_kerr_khz"]}


def coupler(device: Device, target: Elements, found: Estimates, settings: FitSettings) -> Estimates:
    """If the target also names one of the coupler's modes, the resonance gives its frequency."""
    name, *partner = target
    _require(name, [*device.couplers, *device.sidebands], "coupler or sideband", device)
    if settings.amplitude is None:
        raise InputError(
            "a chevron gives full_scale_mhz only with the drive's share of it (--amplitude)"
        )
    if name in device.sidebands:  # A file's frequencies need not count from the expected resonance.
        return {f"sidebands.{name}.full_scale_mhz": found["rate_mhz"].times(1 / settings.amplitude)}
    values = {f"couplers.{name}.full_scale_mhz": found["rate_mhz"].times(1 / settings.amplitude)}
    for mode in partner:
        _require(mode, device.couplers[name].modes, f"mode on {name}", device)
        sign = 1 if mode == device.couplers[name].modes[0] else -1
        values |= _shifted(device, mode, found["resonance_mhz"].times(sign))
    return values


def _shifted(device: Device, name: str, shift_mhz: Estimate) -> dict[str, Estimate]:
    path, (shift, error) = f"{_prefix(device, name)}.frequency_ghz", shift_mhz.times(1e-3)
    return {path: Estimate(device.element(name).frequency_ghz + shift, error)}


def _prefix(device: Device, name: str) -> str:
    _require(name, [*device.modes, *device.ancillas], "mode or ancilla", device)
    return f"modes.{name}" if name in device.modes else f"ancillas.{name}"


def _require(name: str, known: Collection[str], kind: str, device: Device) -> None:
    if name not in known:
        hint = suggestion(name, known)
        raise InputError(f"the element is {name!r}, but {device.name} has no such {kind}{hint}")
