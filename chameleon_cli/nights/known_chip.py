"""What a state folder knows of its chip: the newest calibration, and what bits have shown since."""

import contextlib
import statistics
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.document import device_from_document, device_to_document
from chameleon_cli.calibration.chip.parameters import QubitErrors
from chameleon_cli.calibration.dead_parts import (
    DEAD_IN_A_RUN,
    Part,
    dead_parts_among,
    named_parts,
    part_id,
    with_dead_parts,
    with_random_qubits_marked_dead,
)
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.records import record_from_document, record_to_document
from chameleon_cli.support.text import digest

_DEGRADED_FACTOR = 3
"""A part has degraded if one of its errors is this many times both its last value and the chip's median."""

_REMEMBERED_RUNS = 100
"""A retry is recognised if its bits are among those of this many runs."""

_NOT_WORKING = "not working"
_REMEDY = "delete this file, and give a calibration"


def figures_sha256(chip: Device) -> str:
    """Return a hash of all that a chip's document holds. Unlike `Device.digest`, it covers the durations."""
    return digest(device_to_document(chip))


@dataclass(frozen=True, kw_only=True)
class _Saved:
    """The plain fields of a `KnownChip`, as its file holds them."""

    name: str
    origin: str
    t2: str | None = None
    sha256: str
    learned_from: str | None = None
    dead_in_runs: tuple[str, ...] = ()
    dead_figures: tuple[str, ...] = ()
    degraded_parts: tuple[str, ...] = ()
    degraded_nights: tuple[str, ...] = ()
    former_ids: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class KnownChip:
    """The newest calibration that a folder has seen, with what has been learned on top of it.

    Attributes:
        calibration: The chip as it was read, without the parts that `--exclude` named.
        sha256: Its `figures_sha256`.
        learned, learned_from: The chip that bits have given since, and the night whose programs gave them.
            A new calibration replaces both with None.
        dead_in_runs: Maps each part that bits have shown to be dead to a hash of the figures that it had
            then. The part stays dead until a calibration lists it as working, with other figures.
        degraded: Maps each part that a calibration showed to be suddenly far worse to the night when that was
            first seen. Bits from older programs do not replace the part's figures.
        former_ids: The qubits that an earlier calibration listed, and that the newest one does not.
    """

    calibration: Device
    sha256: str
    learned: Device | None = None
    learned_from: str | None = None
    dead_in_runs: Mapping[Part, str] = field(default_factory=dict)
    degraded: Mapping[Part, str] = field(default_factory=dict)
    former_ids: tuple[str, ...] = ()

    @classmethod
    def of(cls, calibration: Device) -> "KnownChip":
        """Return what is known from one calibration alone."""
        return cls(calibration=calibration, sha256=figures_sha256(calibration))

    @property
    def ids(self) -> tuple[str, ...]:
        """Every qubit that the folder has seen in a calibration."""
        return (*self.calibration.rates, *self.calibration.excluded, *self.former_ids)

    def with_dead_in_runs(self, part_ids: Sequence[str], figures: Sequence[str]) -> "KnownChip":
        """Return this chip with `dead_in_runs` as a night recorded it. Unknown parts are skipped."""
        dead = {}
        for name, of_part in zip(part_ids, figures, strict=False):
            with contextlib.suppress(ChameleonError):
                dead[named_parts([name], self.ids)[0]] = of_part
        return replace(self, dead_in_runs=dead)

    @property
    def chip(self) -> Device:
        """The chip to compile for. Every part that is known to be dead is marked so."""
        chip = self.learned or self.calibration
        dead = dict.fromkeys(self.dead_in_runs, DEAD_IN_A_RUN) | dict.fromkeys(
            self.calibration.excluded_couplers, ""
        )
        dead |= {frozenset([qubit]): why for qubit, why in self.calibration.excluded.items()}
        return with_random_qubits_marked_dead(with_dead_parts(chip, dead))

    def with_calibration(self, calibration: Device, night: str) -> "KnownChip":
        """Return what is known once `night` has read a calibration, which may be the same as before."""
        sha256 = figures_sha256(calibration)
        if sha256 == self.sha256:
            return replace(self, calibration=calibration)
        old, new = _errors_by_part(self.calibration), _errors_by_part(calibration)
        degraded = {}
        for part, kinds in _outliers(new).items():
            if part in old and any(new[part][kind] > _DEGRADED_FACTOR * old[part][kind] for kind in kinds):
                degraded[part] = night
            elif part in self.degraded:
                degraded[part] = self.degraded[part]
        still_dead = {
            part: figures
            for part, figures in self.dead_in_runs.items()
            if _figures_of_part(calibration, part) in (figures, _NOT_WORKING)
        }
        listed = {*calibration.rates, *calibration.excluded}
        return KnownChip(
            calibration=calibration,
            sha256=sha256,
            dead_in_runs=still_dead,
            degraded=degraded,
            former_ids=tuple(qubit for qubit in self.ids if qubit not in listed),
        )

    def with_learned(self, learned: Device, night: str, dead: Collection[Part]) -> "KnownChip":
        """Return what is known once the bits of `night`'s programs have given a chip and its dead parts."""
        counted = self.learned.learned.bits if self.learned else ()
        if set(learned.learned.bits) <= set(counted):
            # A retry must not count the same bits twice.
            return self
        bits = (*counted, *learned.learned.bits)[-_REMEMBERED_RUNS:]
        learned = replace(learned, learned=replace(learned.learned, bits=bits))
        newly_dead = {part: _figures_of_part(self.calibration, part) for part in dead}
        newer = [part for part, degraded_on in self.degraded.items() if night < degraded_on]
        return replace(
            self,
            learned=_with_figures_of(learned, self.calibration, newer),
            learned_from=night,
            dead_in_runs=newly_dead | dict(self.dead_in_runs),
        )

    def to_document(self) -> dict[str, Any]:
        """Return the content of the folder's `job/chip.json`."""
        saved = _Saved(
            name=self.calibration.name,
            origin=self.calibration.origin,
            t2=self.calibration.t2_kind,
            sha256=self.sha256,
            learned_from=self.learned_from,
            dead_in_runs=tuple(map(part_id, self.dead_in_runs)),
            dead_figures=tuple(self.dead_in_runs.values()),
            degraded_parts=tuple(map(part_id, self.degraded)),
            degraded_nights=tuple(self.degraded.values()),
            former_ids=self.former_ids,
        )
        return record_to_document(saved) | {
            "calibration": device_to_document(self.calibration),
            "learned": self.learned and device_to_document(self.learned),
        }

    @classmethod
    def from_document(cls, document: Any) -> "KnownChip":
        """Return the chip that `to_document` saved, or raise `ChameleonError` if the document is damaged."""
        saved = record_from_document(_Saved, document, _REMEDY)
        calibration = device_from_document(document.get("calibration"), saved.origin)
        learned = document.get("learned") and device_from_document(document["learned"], "chameleon")
        ids = [qubit for chip in (calibration, learned) if chip for qubit in (*chip.rates, *chip.excluded)]
        ids += saved.former_ids
        return cls(
            calibration=replace(calibration, name=saved.name, t2_kind=saved.t2),
            sha256=saved.sha256,
            learned=replace(learned, name="learned", t2_kind=saved.t2) if learned else None,
            learned_from=saved.learned_from,
            dead_in_runs=dict(zip(named_parts(saved.dead_in_runs, ids), saved.dead_figures, strict=False)),
            degraded=dict(zip(named_parts(saved.degraded_parts, ids), saved.degraded_nights, strict=False)),
            former_ids=saved.former_ids,
        )


def _figures_of_part(chip: Device, part: Part) -> str:
    """Return a hash of a part's figures, or `_NOT_WORKING`. T2 is left out: `--decoupling` changes it."""
    if dead_parts_among(chip, [part, *(frozenset([qubit]) for qubit in part)]):
        return _NOT_WORKING
    if len(part) == 2:
        return digest((chip.couplers or {}).get(part))
    qubit = part_id(part)
    relaxation = chip.without_gate_noise().rates.get(qubit, ())[:1]
    return digest([relaxation, vars(chip.errors.get(qubit, QubitErrors()))])


def _errors_by_part(chip: Device) -> dict[Part, dict[str, float]]:
    """Return the error of each kind for each working part. An error that is not listed is 0."""
    found = {pair: {"two-qubit": error} for pair, error in (chip.couplers or {}).items() if error is not None}
    for qubit, rates in chip.without_gate_noise().rates.items():
        listed = chip.errors.get(qubit)
        found[frozenset([qubit])] = {
            "idle": sum(rates),
            "readout": (listed and listed.readout) or 0.0,
            "one-qubit": (listed and listed.one_qubit) or 0.0,
        }
    return found


def _outliers(errors: Mapping[Part, Mapping[str, float]]) -> dict[Part, list[str]]:
    """Return the parts with some kinds of error far above the chip's median, with those kinds."""
    found: dict[Part, list[str]] = {}
    for kind in {kind for own in errors.values() for kind in own}:
        values = {part: own[kind] for part, own in errors.items() if kind in own}
        limit = _DEGRADED_FACTOR * statistics.median(values.values())
        for part in (part for part, value in values.items() if value > limit):
            found.setdefault(part, []).append(kind)
    return found


def _with_figures_of(chip: Device, source: Device, parts: Collection[Part]) -> Device:
    """Return `chip` with the figures that `source` has for some parts. A part that is dead stays dead."""
    rates, errors, couplers = dict(chip.rates), dict(chip.errors), dict(chip.couplers or {})
    for part in parts:
        qubit = part_id(part)
        if len(part) == 2 and couplers.get(part) is not None:
            couplers[part] = (source.couplers or {})[part]
        elif qubit in rates and qubit in source.rates:
            rates[qubit] = source.without_gate_noise().rates[qubit]
            errors[qubit] = source.errors.get(qubit, errors[qubit])
    return replace(chip, rates=rates, errors=errors, couplers=couplers)
