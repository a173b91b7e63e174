"""What a state folder knows of its chip: the newest calibration, and what runs have shown since.

A *part* is a qubit or a coupler. In the names of fields here, *figures* are a chip's noise parameters.
"""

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
"""A part has degraded if one of its errors is over this many times both its last value and the chip's median.
A lower factor would let the ordinary scatter of a calibration overrule what was learned. On 100 nights of the
`constants` study, 3 gave a false alarm on 3 and missed a fivefold rise on 19, against 99 and 0 for a factor
of 1.5, and 0 and 82 for 6."""

_REMEMBERED_RUNS = 100
"""The hashes of this many of the latest runs are kept, to recognise bits that are given again."""

_NOT_WORKING = "not working"
"""Takes the place of a part's hash while the calibration says that the part is dead."""
_REMEDY = "delete this file, and give a calibration"


def figures_sha256(chip: Device) -> str:
    """Return a hash of everything in a chip's document. Unlike `Device.digest`, it covers the durations."""
    return digest(device_to_document(chip))


@dataclass(frozen=True, kw_only=True)
class _Saved:
    """The fields of `job/chip.json` other than its chips. Each mapping is stored as two parallel lists."""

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
    """The newest calibration that a state folder has seen, with what has been learned on top of it.

    Attributes:
        calibration: The chip as it was read, with the parts that `--exclude` named marked as dead.
        sha256: The calibration's `figures_sha256`.
        learned, learned_from: The chip that was learned from bits since then, and the id of the night whose
            programs gave the bits. A new calibration sets both to None.
        dead_in_runs: Maps each part that bits have shown to be dead to a hash of the parameters that the
            calibration gave it then. The part stays dead until a calibration lists it as working, with other
            parameters.
        degraded: Maps each part that a calibration showed to be suddenly far worse to the night when that was
            seen. Bits from the programs of earlier nights do not replace the part's parameters.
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
    def from_calibration(cls, calibration: Device) -> "KnownChip":
        """Return what is known from one calibration alone."""
        return cls(calibration=calibration, sha256=figures_sha256(calibration))

    @property
    def ids(self) -> tuple[str, ...]:
        """The id of every qubit that the folder has seen in a calibration."""
        return (*self.calibration.rates, *self.calibration.excluded, *self.former_ids)

    def with_dead_in_runs(self, part_ids: Sequence[str], figures: Sequence[str]) -> "KnownChip":
        """Return a copy with `dead_in_runs` restored from a night's record. Unknown parts are skipped.

        The arguments are the record's `dead_in_runs` and `dead_figures`.
        """
        dead = {}
        for name, part_hash in zip(part_ids, figures, strict=False):
            with contextlib.suppress(ChameleonError):
                dead[named_parts([name], self.ids)[0]] = part_hash
        return replace(self, dead_in_runs=dead)

    @property
    def chip(self) -> Device:
        """The chip to compile for: the learned chip if there is one, with all known dead parts marked."""
        chip = self.learned or self.calibration
        dead = dict.fromkeys(self.dead_in_runs, DEAD_IN_A_RUN) | dict.fromkeys(
            self.calibration.excluded_couplers, ""
        )
        dead |= {frozenset([qubit]): why for qubit, why in self.calibration.excluded.items()}
        return with_random_qubits_marked_dead(with_dead_parts(chip, dead))

    def with_calibration(self, calibration: Device, night: str) -> "KnownChip":
        """Return what is known after the night with the id `night` has read a calibration.

        If the calibration has changed, the learned chip is dropped, and the dead and degraded parts are
        reviewed.
        """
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
            if _hash_of_part(calibration, part) in (figures, _NOT_WORKING)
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
        """Return what is known after learning from some bits. Bits that were learned before change nothing.

        Args:
            learned: The chip that `learn` gave.
            night: The id of the night whose programs gave the bits.
            dead: The parts that the bits show to be dead.
        """
        counted = self.learned.learned.bits if self.learned else ()
        if set(learned.learned.bits) <= set(counted):
            # A retry must not count the same bits twice.
            return self
        bits = (*counted, *learned.learned.bits)[-_REMEMBERED_RUNS:]
        learned = replace(learned, learned=replace(learned.learned, bits=bits))
        newly_dead = {part: _hash_of_part(self.calibration, part) for part in dead}
        # Ids sort by time. Bits from before a part degraded say nothing of its present state.
        degraded_since = [part for part, degraded_on in self.degraded.items() if night < degraded_on]
        return replace(
            self,
            learned=_with_parameters_from(learned, self.calibration, degraded_since),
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


def _hash_of_part(chip: Device, part: Part) -> str:
    """Return a hash of a part's noise parameters, or `_NOT_WORKING` if the part or one of its qubits is dead.

    T2 is left out, because `--decoupling` changes it.
    """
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
    """Return each part that has errors far above the chip's median, with the kinds of those errors."""
    found: dict[Part, list[str]] = {}
    for kind in {kind for own in errors.values() for kind in own}:
        values = {part: own[kind] for part, own in errors.items() if kind in own}
        limit = _DEGRADED_FACTOR * statistics.median(values.values())
        for part in (part for part, value in values.items() if value > limit):
            found.setdefault(part, []).append(kind)
    return found


def _with_parameters_from(chip: Device, source: Device, parts: Collection[Part]) -> Device:
    """Return `chip` with the noise parameters that `source` has for some parts. A dead part stays dead."""
    rates, errors, couplers = dict(chip.rates), dict(chip.errors), dict(chip.couplers or {})
    for part in parts:
        qubit = part_id(part)
        if len(part) == 2 and couplers.get(part) is not None:
            couplers[part] = (source.couplers or {})[part]
        elif qubit in rates and qubit in source.rates:
            rates[qubit] = source.without_gate_noise().rates[qubit]
            errors[qubit] = source.errors.get(qubit, errors[qubit])
    return replace(chip, rates=rates, errors=errors, couplers=couplers)
