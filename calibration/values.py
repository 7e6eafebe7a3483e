"""From a fit's parameters to values of the device, by their paths."""

import math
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
_SMALL_TERMS = (".chi2_khz", ".kerr_khz", ".rate_khz")


def on_file(device: Device, path: str) -> Estimate:
    """A value with its stated uncertainty, or with none."""
    found = next(value for value in list_values(device) if value.path == path)
    return Estimate(found.value, found.provenance.uncertainty or 0.0)


def resolved(device: Device, values: Estimates) -> Estimates:
    """Leave out a small term that the measurement can tell neither from zero nor from the file.

    Noise in its place would do harm at large photon numbers.
    """
    return {
        path: found
        for path, found in values.items()
        if not path.endswith(_SMALL_TERMS)
        or max(abs(found.value), abs(found.value - on_file(device, path).value)) > 3 * found.stderr
    }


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


def line(device: Device, target: Elements, found: Estimates, _: FitSettings) -> Estimates:
    centre = found["centre_mhz"]
    if abs(centre.value) > _ABSOLUTE_ABOVE_MHZ:
        return {f"{_prefix(device, target[0])}.frequency_ghz": _times(centre, 1e-3)}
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
    }


def shifts(device: Device, target: Elements, found: Estimates, _: FitSettings) -> Estimates:
    link = link_of(device, target)
    return {link_path(link, key): found[key] for key in ("chi_khz", "chi2_khz") if key in found}


def gain(device: Device, target: Elements, found: Estimates, _: FitSettings) -> Estimates:
    """The axes are displacements as the device file would have them."""
    driven = [name for name, mode in device.modes.items() if mode.full_scale_mhz]
    _require(target[0], driven, "mode with a drive line", device)
    full_scale = device.modes[target[0]].full_scale_mhz or 0.0
    return {f"modes.{target[0]}.full_scale_mhz": _times(found["scale"], full_scale)}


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
    values = _shifted(device, mode, _times(found["shift_khz"], 1e-3))
    if "kerr_khz" in found:
        values[f"modes.{mode}.kerr_khz"] = found["kerr_khz"]
    if "t2_us" in found:
        # The ancilla's thermal jumps dephase the mode, and a simulation adds that by itself.
        heat = on_file(device, f"ancillas.{ancilla}.thermal_population")
        jumps, (t2, error) = _times(heat, 1 / device.ancillas[ancilla].t1_us), found["t2_us"]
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
    _require(name, device.couplers, "coupler", device)
    if settings.amplitude is None:
        raise InputError(
            "a chevron gives full_scale_mhz only with the drive's share of it (--amplitude)"
        )
    values = {f"couplers.{name}.full_scale_mhz": _times(found["rate_mhz"], 1 / settings.amplitude)}
    for mode in partner:
        _require(mode, device.couplers[name].modes, f"mode on {name}", device)
        sign = 1 if mode == device.couplers[name].modes[0] else -1
        values |= _shifted(device, mode, _times(found["resonance_mhz"], sign))
    return values


def _times(estimate: Estimate, factor: float) -> Estimate:
    return Estimate(estimate.value * factor, estimate.stderr * abs(factor))


def _shifted(device: Device, name: str, shift_mhz: Estimate) -> dict[str, Estimate]:
    path, (shift, error) = f"{_prefix(device, name)}.frequency_ghz", _times(shift_mhz, 1e-3)
    return {path: Estimate(device.element(name).frequency_ghz + shift, error)}


def _prefix(device: Device, name: str) -> str:
    _require(name, [*device.modes, *device.ancillas], "mode or ancilla", device)
    return f"modes.{name}" if name in device.modes else f"ancillas.{name}"


def _require(name: str, known: Collection[str], kind: str, device: Device) -> None:
    if name not in known:
        hint = suggestion(name, known)
        raise InputError(f"the element is {name!r}, but {device.name} has no such {kind}{hint}")
