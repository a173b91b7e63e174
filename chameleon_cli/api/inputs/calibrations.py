"""Reading a calibration, describing it, and putting a frame under another calibration.

The first part is what `inspect` shows of a chip. Then come the public `Calibration` and `load_calibration`,
and last the helpers through which the commands read their calibration options.
"""

from __future__ import annotations

import os
import statistics
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chameleon_cli.api.inputs.arguments import id_list
from chameleon_cli.api.options.declarations import argument, takes
from chameleon_cli.api.options.shared import FreshReading, PathLike, Reading
from chameleon_cli.calibration.age import with_age_checked
from chameleon_cli.calibration.changes import with_misread_errors_corrected
from chameleon_cli.calibration.chip.device import STRONG_BIAS, Device, bias, bias_statistics
from chameleon_cli.calibration.chip.hardware import listed_errors
from chameleon_cli.calibration.chip.lattice import is_heavy_hex, lattice_sites
from chameleon_cli.calibration.chip.picture import is_mostly_lattice
from chameleon_cli.calibration.chip.settings import Settings, parse_mean_t2
from chameleon_cli.calibration.loader import is_built_in, load_device, with_overrides
from chameleon_cli.calibration.readers.own_documents import chip_document
from chameleon_cli.calibration.synthetic import PAPER_FIELDS, is_synthetic, resample
from chameleon_cli.circuits.memory.device_fit import losses_on
from chameleon_cli.circuits.memory.factory import circuits_of, circuits_of_frame
from chameleon_cli.codes.geometric import surface_code
from chameleon_cli.compiler.placement.candidates import placement_in_table_order, surface_patches
from chameleon_cli.compiler.placement.shifts import Lattice
from chameleon_cli.frames import options
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.errors import ChameleonError, counted, listing
from chameleon_cli.support.qubits import RATE_NAMES
from chameleon_cli.support.records import as_plain_json
from chameleon_cli.support.summary import Line, Printable, Summary, TextTable, format_rate

_WORST_QUBITS_SHOWN = 5
_SURVEYED_DISTANCES = (3, 5, 7)
"""The distances of surface code for which `inspect` counts the usable patches."""


def _layout_name(device: Device) -> str:
    if is_mostly_lattice(device, dict(lattice_sites(device))):
        return "square lattice"
    if device.is_fully_connected:
        return "fully connected"
    if device.couplers:
        return "heavy-hex" if is_heavy_hex(device.couplers) else "not a square lattice"
    return "none"


def _patch_counts(device: Device) -> dict[str, int]:
    """Return the number of patches with no dead or uncalibrated part, by the name of each surface code."""
    if not device.positions:
        return {}
    lattice = Lattice.of(device)
    counts = {}
    for code in map(surface_code, _SURVEYED_DISTANCES):
        patches = surface_patches(lattice, circuits_of(code))
        counts[code.name] = int((patches.blocked_parts() + patches.uncalibrated_parts() == 0).sum())
    return counts


def _median_errors(device: Device) -> dict[str, float]:
    """Return the median of each kind of gate or readout error that the usable parts list."""
    return {
        name: statistics.median(values)
        for name, values in listed_errors(device, usable_only=True).items()
        if values
    }


def device_document(device: Device) -> dict[str, Any]:
    """Return the document of `inspect --json` for a chip. It can be read back as a calibration."""
    return {
        "calibration": device.origin,
        "sha256": device.digest,
        "layout": _layout_name(device),
        "couplers": len(device.couplers or ()),
        "uncalibrated_couplers": sum(error is None for error in (device.couplers or {}).values()),
        "patches": _patch_counts(device),
        "statistics": bias_statistics(device),
        "median_errors": _median_errors(device),
        "fields": dict(device.fields),
        "unused_fields": list(device.unused_fields),
        **chip_document(device),
    }


def _format_bias(value: float | None) -> str:
    return "infinite" if value is None or value == np.inf else f"{value:.2f}"


def device_summary(device: Device) -> Summary:
    """Return the lines and tables that `inspect` prints for a chip."""
    document = device_document(device)
    bias_values = document["statistics"]
    dated = f", calibrated {device.dates.latest:%Y-%m-%d}" if device.dates.latest else ""
    kind = "" if device.origin == device.name else f" ({device.origin})"
    title = (
        f"{device.name}{kind}: {counted(len(device.rates), 'usable qubit')}, {len(device.excluded)} excluded"
    )
    lines = [f"Layout: {document['layout']}"]
    if device.couplers:
        lines[0] += (
            f", {counted(len(device.couplers), 'coupler')} ({document['uncalibrated_couplers']} uncalibrated)"
        )
    if document["patches"]:
        lines.append("Usable patches: " + ", ".join(f"{n} {name}" for name, n in document["patches"].items()))
    if device.idle_ns:
        with_t2 = f", with {device.t2_kind} T2" if device.t2_kind else ""
        lines.append(f"Idle time: {device.idle_ns:g} ns{with_t2}")
    if medians := document["median_errors"]:
        lines.append(
            "Median errors: "
            + ", ".join(f"{name.replace('_', '-')} {format_rate(p)}" for name, p in medians.items())
        )
    lines += [
        f"Total rate: mean {format_rate(bias_values['mean_total_rate'])}, "
        f"median {format_rate(bias_values['median_total_rate'])}",
        f"Bias (larger class rate over smaller): median {_format_bias(bias_values['median_bias'])}, largest "
        f"{_format_bias(bias_values['max_bias'])}; over {STRONG_BIAS} on {bias_values['share_biased']:.0%} "
        f"of qubits; pZ > pX on {bias_values['share_z_dominant']:.0%}",
    ]
    ids = list(device.rates)
    rates = np.array(list(device.rates.values()))
    worst = np.argsort(-rates.sum(axis=1), kind="stable")[:_WORST_QUBITS_SHOWN]
    rows = [(ids[i], *map(format_rate, rates[i]), _format_bias(bias(rates)[i])) for i in worst]
    parts: Summary = [Line(title + dated, "bold"), *map(Line, lines), Line()]
    parts.append(TextTable(("worst qubits", *RATE_NAMES, "bias"), rows))
    if device.fields and not is_built_in(device.name):
        parts += [Line(), TextTable(("field", "served as"), list(device.fields.items()), left=2)]
    if device.unused_fields:
        parts.append(Line(f"Not used: {', '.join(device.unused_fields)}"))
    if device.excluded_couplers:
        parts += [Line(), Line(f"Excluded couplers: {', '.join(document['excluded_couplers'])}")]
    if device.excluded:
        parts += [Line(), TextTable(("excluded", "reason"), list(device.excluded.items()), left=2)]
    return parts


SYNTHETIC_QUBITS = 100
"""The number of qubits to draw for made-up noise such as xyz:10, when there is no code to give a size."""


@dataclass(frozen=True, repr=False)
class Calibration(Printable):
    """A chip's noise, as `load_calibration` read it. Pass it to `compile` or `validate` in place of a file.

    Attributes:
        rates: For each usable qubit's id, its Pauli error probabilities (px, py, pz) in one idle window.
        excluded: For each other qubit's id, why it cannot be used.
        warnings: What the command would have printed as warnings.

    >>> import chameleon_cli as chameleon
    >>> willow = chameleon.load_calibration("willow", exclude=["0_6"])
    >>> len(willow.rates), list(willow.excluded), willow.to_dict()["layout"]
    (104, ['0_6'], 'square lattice')
    """

    _device: Device

    @property
    def rates(self) -> dict[str, tuple[float, float, float]]:
        return dict(self._device.rates)

    @property
    def excluded(self) -> dict[str, str]:
        return dict(self._device.excluded)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._device.notes

    def to_dict(self) -> dict[str, Any]:
        """Return the document of `inspect --json`."""
        return dict(as_plain_json(device_document(self._device)))

    def summary(self) -> Summary:
        """Return the lines and tables that `inspect` prints."""
        return device_summary(self._device)


@dataclass(frozen=True)
class _CalibrationRequest(FreshReading):
    source: PathLike | Calibration = argument(
        'A calibration file, a shipped chip such as "willow", or made-up noise such as "xyz:10".'
    )


@takes(_CalibrationRequest)
def load_calibration(request: _CalibrationRequest) -> Calibration:
    """Read a calibration once, to look at it or to use it many times.

    Args:
        (the options)

    Returns:
        The calibration, which the other functions take in place of a file or a name.

    >>> import chameleon_cli as chameleon
    >>> chameleon.load_calibration("berlin", idle_ns=1500).to_dict()["idle_ns"]
    1500.0
    """
    device = device_from(request.source, reading_settings(request), n=SYNTHETIC_QUBITS)
    return Calibration(with_age_checked(device, request.max_age))


def reading_settings(reading: Reading) -> Settings:
    """Return a request's options for reading a calibration, as the `Settings` that the readers take."""
    return Settings(
        format=reading.format,
        idle_ns=reading.idle_ns,
        gate_noise=bool(reading.gate_noise),
        t2=reading.t2,
        time_unit=reading.time_unit,
        columns=_repeated(reading.column),
        overrides=_repeated(reading.set),
        mean_t2_us=parse_mean_t2(reading.mean_t2),
        reset_flip=reading.reset_flip,
        exclude=id_list(reading.exclude),
    )


def _repeated(given: str | Iterable[str]) -> tuple[str, ...]:
    """Return the values of a flag that may be repeated."""
    return (given,) if isinstance(given, str) else tuple(given or ())


def frame_with_overrides(frame: Frame, overrides: tuple[str, ...]) -> Frame:
    """Return the frame with some values of --set applied to its stored calibration."""
    if not overrides:
        return frame
    if frame.device is None or frame.options.resample:
        raise ChameleonError(
            "--set needs a chip's calibration, and the frame holds none; add --calibration FILE"
        )
    return _on_device_if_runnable(frame, with_overrides(frame.device, overrides))


def refuse_reading_options(settings: Settings) -> None:
    """Refuse any setting that is not the default. Call this when there is no calibration to read."""
    if settings != Settings():
        raise ChameleonError("the options for reading a calibration need one to read; add --calibration FILE")


def device_from(
    source: PathLike | Calibration,
    settings: Settings,
    *,
    n: int,
    rate: float | None = None,
    seed: int = 0,
    checks: int = 0,
) -> Device:
    """Return the chip that `source` describes.

    Args:
        source: A file, the name of a shipped chip, made-up noise such as "xyz:10", or a `Calibration`.
        settings: How to read it. A `Calibration` is already read, so it takes only the values of --set.
        n: How many qubits to draw, for made-up noise or with `rate`.
        rate: If given, the qubits are drawn at random, and their mean px + py + pz is scaled to this.
        seed: The seed of that draw.
        checks: The code's number of checks. The paper's own noise maps draw one more qubit for each.
    """
    if isinstance(source, Calibration):
        device = source._device
        if replace(settings, overrides=()) != Settings():
            raise ChameleonError(
                f"{device.name} is already read; give the reading options to load_calibration"
            )
        if not is_synthetic(device.origin):
            device = with_overrides(device, settings.overrides) if settings.overrides else device
            return device if rate is None else resample(device, n, rate, seed, checks)
        source = device.origin
    return load_device(os.fspath(source), settings, n=n, rate=rate, seed=seed, checks=checks)


def recalibrated(
    frame: Frame,
    source: PathLike | Calibration | None,
    settings: Settings,
    warn: Callable[..., None],
    seed: int = 0,
) -> Frame:
    """Return the frame under another calibration. Refuse it if it uses a part that is dead there.

    Args:
        source: The new calibration. With None, the frame keeps its own, changed only by --set and
            --reset-flip.
        settings: How to read the calibration. Any that are not given are taken from the frame.
        seed: The seed for drawing made-up noise.
    """
    if source is None:
        refuse_reading_options(replace(settings, reset_flip=None, waits_for_reset=True, overrides=()))
        frame = frame_with_overrides(with_old_release_corrected(frame, warn), settings.overrides)
        if frame.device is None or settings.reset_flip is None:
            return frame
        return replace(frame, device=replace(frame.device, settings=settings))
    name = source._device.origin if isinstance(source, Calibration) else os.fspath(source)
    used = frame.options
    settings = recalled_settings(frame, source, settings)
    rate = float(frame.rates.sum(axis=1).mean()) if is_synthetic(name) else None
    device = device_from(source, settings, n=len(set(frame.placement.data)), rate=rate, seed=seed)
    device = device.under_controls(used.controls)
    if (
        not device.has_layout
        and device.rates.keys().isdisjoint(frame.placement.data)
        and len(device.rates) == frame.code.n
    ):
        warn(f"{device.name} has none of the frame's qubit ids, so its rows are taken in code order")
        frame = replace(frame, placement=placement_in_table_order(device, circuits_of_frame(frame)))
    frame = _on_device_if_runnable(frame, device)
    warn(*device.notes)
    return frame


def recalled_settings(frame: Frame, source: PathLike | Calibration, settings: Settings) -> Settings:
    """Return the settings for reading a frame's new calibration: those given, or else the frame's own."""
    if isinstance(source, Calibration) or is_synthetic(name := os.fspath(source)) or name in PAPER_FIELDS:
        return replace(settings, waits_for_reset=True)
    used = frame.options
    recalled = {
        key: getattr(used, key) for key in options.OPTIONS_FROM_SETTINGS if getattr(settings, key) is None
    }
    return replace(
        settings,
        **recalled,
        recalled_fields=tuple(recalled),
        gate_noise=settings.gate_noise or used.gate_noise,
        recalled_columns=used.columns or (),
        recalled_overrides=used.set or (),
    )


def _on_device_if_runnable(frame: Frame, device: Device) -> Frame:
    """Return the frame under another calibration, or refuse it if it uses a part that is dead there."""
    device.rates_of(frame.placement.data)  # This refuses a data qubit that the chip lacks.
    if lost := lost_parts(frame, device):
        raise ChameleonError(
            f"{device.name}: the frame cannot run on this chip any more: {listing(lost, 4)}; compile it again"
        )
    return frame_on_device(frame, device)


def with_old_release_corrected(frame: Frame, warn: Callable[..., None]) -> Frame:
    """Return the frame with its stored calibration corrected where release 0.2 misread the errors.

    A frame that has `options.reset` is from a later release, and is returned as it is.
    """
    if frame.device is None or frame.options.reset is not None:
        return frame
    device, warnings = with_misread_errors_corrected(frame.device)
    warn(*warnings)
    return replace(frame, device=device)


def lost_parts(frame: Frame, device: Device) -> list[str]:
    """Return a description of each qubit and coupler that the frame uses and that is dead on `device`.

    A coupler that the frame was allowed to use uncalibrated does not count.
    """
    placement = frame.placement
    allowed = placement.uncalibrated_couplers
    return list(losses_on(device, circuits_of_frame(frame), placement, allowed_uncalibrated=allowed))


def frame_on_device(frame: Frame, device: Device) -> Frame:
    """Return the frame with `device` as its chip, and its data qubits' rates taken from there.

    Unlike `recalibrated`, this does not check the frame's ancillas and couplers.
    """
    device = device.under_controls(frame.options.controls)
    return replace(frame, device=device, rates=device.rates_of(frame.placement.data))
