"""The inputs of `nightly`: a hash of its options, tonight's calibration, and the bits to learn from.

The calibration and the bits update a `KnownChip`, which is what the state folder knows of its chip.
"""

import hashlib
import os
import statistics
from dataclasses import fields, replace
from typing import Any

from chameleon_cli.api.inputs.arguments import id_list
from chameleon_cli.api.inputs.calibrations import (
    SYNTHETIC_QUBITS,
    Calibration,
    device_from,
    reading_settings,
    with_age_checked,
)
from chameleon_cli.api.learn import learn
from chameleon_cli.api.options.compile import CompileOptions, NightlyRequest
from chameleon_cli.api.options.declarations import unused_flags
from chameleon_cli.api.options.shared import FreshReading, Listeners, Reading, Workers
from chameleon_cli.calibration.changes import check_losses
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.settings import Controls
from chameleon_cli.calibration.dead_parts import named_parts, without_excluded_parts
from chameleon_cli.calibration.loader import is_built_in
from chameleon_cli.calibration.synthetic import is_synthetic
from chameleon_cli.compiler.inputs import DEFAULT_MIN_GAIN
from chameleon_cli.frames.frame import Frame
from chameleon_cli.lut.table import Lut
from chameleon_cli.nights.known_chip import KnownChip, figures_sha256
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.files import read_bytes, split_paths
from chameleon_cli.support.progress import Warnings
from chameleon_cli.support.text import digest

_UNHASHED_OPTIONS = {
    "accept_losses",
    *(entry.name for record in (FreshReading, Listeners, Workers) for entry in fields(record)),
}
"""Options that `options_sha256` leaves out. Some do not affect the frame, and the calibration's own hash
covers those for reading it."""


_OPTIONS_THAT_NAME_FILES = ("code", "circuit", "lut", "qubits")


def options_sha256(request: NightlyRequest) -> str:
    """Return a hash of the options that decide what a night deploys.

    Options at their defaults are left out. A file counts by its content, and not by its name.
    """
    given = {}
    for entry in fields(CompileOptions):
        value = getattr(request, entry.name)
        default = DEFAULT_MIN_GAIN if entry.name == "min_gain" else entry.default
        if entry.name not in _UNHASHED_OPTIONS and value is not None and value != default:
            given[entry.name] = _hashable_content(value) if entry.name in _OPTIONS_THAT_NAME_FILES else value
    return digest(given)


def _hashable_content(value: Any) -> Any:
    """Return an option's value as a list for JSON, with each file replaced by the hash of its content."""
    if isinstance(value, str | os.PathLike):
        return [
            hashlib.sha256(read_bytes(each)).hexdigest() if os.path.isfile(each) else each
            for each in split_paths(os.fspath(value))
        ]
    if isinstance(value, list | tuple):
        return [part for each in value for part in _hashable_content(each)]
    if isinstance(value, Frame):
        return list(value.placement.qubit_ids)
    return [value.digest if isinstance(value, Lut) else str(value)]


def read_calibration(request: NightlyRequest, known: KnownChip | None, warn: Warnings) -> Device:
    """Return the chip of the request's calibration, with the T2 that its decoupling calls for."""
    assert request.calibration is not None
    settings = replace(reading_settings(request), former_ids=known.ids if known else ())
    chip = with_age_checked(device_from(request.calibration, settings, n=SYNTHETIC_QUBITS), request.max_age)
    if is_synthetic(chip.origin):
        raise ChameleonError(f"{chip.name} has no physical qubits to run a program on; name a real chip")
    warn(*chip.notes)
    return chip.under_controls(Controls(decoupling="none")) if request.decoupling == "none" else chip


def check_download(request: NightlyRequest, known: KnownChip, chip: Device) -> None:
    """Refuse tonight's `chip` if it looks cut off or implausible beside the last calibration."""
    if not (request.accept_losses or is_built_in(chip.name)):
        check_losses(known.calibration, chip, since="the last calibration")


def known_chip_without_excluded(request: NightlyRequest, known: KnownChip, warn: Warnings) -> KnownChip:
    """Return `known` with the parts of `--exclude` marked dead, for a night that has no calibration."""
    others = [entry.name for entry in fields(Reading) if entry.name != "exclude"]
    warn(*unused_flags(request, others, "a night that reads a calibration"))
    calibration = without_excluded_parts(known.calibration, id_list(request.exclude), known.former_ids)
    if calibration is known.calibration:
        return known
    return replace(known, calibration=calibration, sha256=figures_sha256(calibration))


def learn_from_bits(
    request: NightlyRequest, known: KnownChip, frame: Frame, night: str, warn: Warnings
) -> tuple[KnownChip, dict[str, Any]]:
    """Return what is known after learning from the request's bits, and the `measured_` fields of a `Night`.

    Args:
        request, warn: The night's options, and where its warnings go.
        known: What was known before.
        frame, night: The frame whose programs gave the bits, and the night that published them.
    """
    prior = known.chip
    # Clear the hashes so that `learn` accepts repeated bits. `with_learned` then skips them.
    prior = replace(prior, learned=replace(prior.learned, bits=()), notes=())
    learned = learn(
        frame,
        measurements=request.measurements,
        calibration=Calibration(prior),
        decoder=request.decoder,
        progress=request.progress,
        on_warning=warn,
    )
    chip = learned._device
    if chip.dates.latest:
        with_age_checked(replace(chip, name="the bits"), request.max_age)
    dead = named_parts([name for run in learned.runs for name in run.dead_parts], frame.placement.qubit_ids)
    # The bits of one basis show the errors of the other class.
    rates = {
        kind: [run.per_round for run in learned.runs if run.basis == basis and run.per_round is not None]
        for kind, basis in ("xz", "zx")
    }
    is_measured = all(rates[kind] for kind in frame.objective.classes)
    x, z = (statistics.fmean(rates[kind] or [0.0]) for kind in "xz")
    measured = {
        "measured_night": request.night,
        "measured_rate": frame.objective.of(x, z) if is_measured else None,
        "measured_rounds": learned.runs[0].rounds,
    }
    return known.with_learned(chip, night, dead), measured


def chip_to_compile(request: NightlyRequest, known: KnownChip) -> Calibration:
    """Return the chip to compile for. Learning must not change what `--decoupling auto` picks."""
    chip = replace(known.chip, name=known.calibration.name, notes=())
    if request.decoupling == "auto" and known.learned:
        usual = known.calibration.learned.decoupling
        chip = replace(chip, learned=replace(chip.learned, decoupling=usual))
    return Calibration(chip)
