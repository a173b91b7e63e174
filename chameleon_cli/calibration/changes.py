"""A chip beside what it was: to tell a damaged download from a bad night, and to say what changed."""

import math
import statistics
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from chameleon_cli.calibration.chip.device import BY_HAND, Device
from chameleon_cli.calibration.chip.parameters import ONE_QUBIT_PAULI, TWO_QUBIT_PAULI, QubitErrors
from chameleon_cli.calibration.dead_parts import DEAD_IN_A_RUN
from chameleon_cli.calibration.readers.qibolab import PULSES_PER_CLIFFORD
from chameleon_cli.support.errors import ChameleonError, counted, listing
from chameleon_cli.support.qubits import coupler_name, natural_order

_LEAST_SHARE = 0.1
"""Release 0.2 took both qubits' one-qubit errors off Google's two-qubit error, but left at least
this share."""


def corrected(device: Device) -> tuple[Device, list[str]]:
    """A device from a frame of release 0.2, as it would be read today; and a warning if that differs."""
    if device.origin in ("willow", "google") and device.couplers:
        couplers = {
            pair: error and _whole_gate_error(device, pair, error) for pair, error in device.couplers.items()
        }
        fixed = replace(device, couplers=couplers)
        what = "Google's two-qubit errors too low"
    elif device.origin == "qibolab" and device.errors:
        errors = {
            qubit: replace(own, one_qubit=own.one_qubit and own.one_qubit / PULSES_PER_CLIFFORD)
            for qubit, own in device.errors.items()
        }
        fixed = replace(device, errors=errors)
        what = "Qibolab's one-qubit errors too high"
    else:
        return device, []
    return fixed, [f"this frame is from a release that read {what}; they are corrected here"]


def _whole_gate_error(device: Device, pair: frozenset[str], infidelity: float) -> float:
    taken_off = sum(device.errors.get(qubit, QubitErrors()).one_qubit or 0.0 for qubit in pair)
    return min(infidelity + taken_off / TWO_QUBIT_PAULI, infidelity / _LEAST_SHARE)


_FEW = 3
_SHARE = 0.05
"""Up to a few parts, or this share of them, may fail in one night."""
_FEW_ROWS = 2
_SHARE_OF_ROWS = 0.01
"""A failed qubit usually keeps its row, so fewer may be missing altogether."""

_IMPLAUSIBLE = 20
"""No chip's median changes by this factor in a night. A wrong unit or a percentage changes it by more."""
_CHIP_WIDE = 1.4
_OF_A_PART = 2
"""A median, or one part's parameter, is news once it changes by this factor."""
_PARTS_SHOWN = 4
_KINDS = {"readout": "readout", "one_qubit": "one-qubit", "reset": "reset", "two_qubit": "two-qubit"}


def check_losses(before: Device, now: Device, since: str = "the deployed frame") -> None:
    """Refuse a calibration that has lost more, or changed more, than a chip does in a night."""
    if lost := [*_lost_qubits(before, now), *_lost_couplers(before, now), *_lost_parameters(before, now)]:
        raise ChameleonError(
            f"{now.name}: it looks cut off or damaged. Since {since} it has lost "
            f"{'; '.join(lost)}. Fetch it again, or pass --accept-losses if the chip really is like this"
        )
    if jumps := [str(change) for change in _of_medians(before, now) if change.factor > _IMPLAUSIBLE]:
        raise ChameleonError(
            f"{now.name}: its figures have jumped implausibly since {since}: {'; '.join(jumps)}. "
            "Check their units, or pass --accept-losses if the chip really is like this"
        )


def _is_many(lost: int, of: int) -> bool:
    return lost > max(_FEW, _SHARE * of) or 0 < lost == of


def _lost_qubits(before: Device, now: Device) -> list[str]:
    lost = [
        qubit
        for qubit in before.rates
        if qubit not in now.rates and now.excluded.get(qubit) not in (BY_HAND, DEAD_IN_A_RUN)
    ]
    unlisted = sum(qubit not in now.excluded for qubit in lost)
    if _is_many(len(lost), len(before.rates)) or unlisted > max(
        _FEW_ROWS, _SHARE_OF_ROWS * len(before.rates)
    ):
        return [f"{len(lost)} of {counted(len(before.rates), 'qubit')} ({listing(lost, 5)})"]
    return []


def _lost_couplers(before: Device, now: Device) -> list[str]:
    """Those that went with a lost qubit do not count."""
    couplers = now.couplers or {}
    if not couplers and now.has_layout and "couplers" in before.learned.filled_in:
        return []
    working = [
        pair
        for pair, error in (before.couplers or {}).items()
        if error is not None and all(q in now.rates for q in pair) and pair not in now.excluded_couplers
    ]
    lost = sorted((coupler_name(*pair) for pair in working if couplers.get(pair) is None), key=natural_order)
    if _is_many(len(lost), len(working)):
        return [f"the errors of {len(lost)} of {counted(len(working), 'coupler')} ({listing(lost, 5)})"]
    return ["its layout"] if before.has_layout and not now.has_layout else []


def _lost_parameters(before: Device, now: Device) -> list[str]:
    """Learning gives every parameter, so those that its calibration lacked do not count."""
    found = []
    # Frames from before release 0.4 do not say what was filled in, and few tables have a reset error.
    filled_in = (*before.learned.filled_in, *["reset"] * (before.origin == "chameleon"))
    for name, words in (each for each in _KINDS.items() if each[0] not in filled_in):
        had = [
            q for q, errors in before.errors.items() if getattr(errors, name) is not None and q in now.rates
        ]
        lost = [qubit for qubit in had if getattr(now.errors.get(qubit), name, None) is None]
        if _is_many(len(lost), len(had)) and not (name == "two_qubit" and now.couplers):
            found.append(f"the {words} error of {len(lost)} of {counted(len(had), 'qubit')}")
    for name, length in vars(before.durations).items():
        if length and not getattr(now.durations, name) and not name.startswith("fast"):
            found.append(f"the {name.removesuffix('_ns').replace('_', '-')} duration")
    return found


class _Change(NamedTuple):
    """One parameter of a part or of the whole chip, then and now."""

    what: str
    before: float
    now: float
    unit: str = ""

    @property
    def factor(self) -> float:
        return max(self.now / self.before, self.before / self.now)

    def __str__(self) -> str:
        return f"{self.what} went from {self.before:.3g}{self.unit} to {self.now:.3g}{self.unit}"


def _parameters_of(device: Device) -> dict[tuple[str, str], dict[str, float]]:
    """For each kind of parameter and its unit, each part's value in a lab's own terms."""
    parameters: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for qubit, (px, py, pz) in device.without_gate_noise().rates.items():
        part = f"qubit {qubit}"
        if not device.idle_ns:
            parameters["idle error", ""][part] = px + py + pz
            continue
        for name, decay in (("T1", 2 * (px + py)), ("T2", px + py + 2 * pz)):
            if 0 < decay < 1:
                parameters[name, " us"][part] = -device.idle_ns / 1000 / math.log1p(-decay)
    for qubit, errors in device.errors.items():
        parameters["readout error", ""][f"qubit {qubit}"] = errors.readout or 0
        parameters["one-qubit error", ""][f"qubit {qubit}"] = (errors.one_qubit or 0) / ONE_QUBIT_PAULI
    gate = f"two-qubit ({device.two_qubit_gate.upper()}) error"
    for pair, error in (device.couplers or {}).items():
        parameters[gate, ""][f"coupler {coupler_name(*pair)}"] = error or 0
    for name, length in vars(device.durations).items():
        parameters[f"{name.removesuffix('_ns').replace('_', '-')} length", " ns"]["chip"] = length or 0
    return {kind: {part: value for part, value in own.items() if value} for kind, own in parameters.items()}


def _of_medians(before: Device, now: Device) -> list[_Change]:
    old = _parameters_of(before)
    return [
        _Change(
            f"the median {name}",
            statistics.median(old[name, unit].values()),
            statistics.median(own.values()),
            unit,
        )
        for (name, unit), own in _parameters_of(now).items()
        if own and old.get((name, unit))
    ]


def chip_news(before: Device, now: Device, qubits: Collection[str]) -> list[str]:
    """What changed across the chip, and then on these qubits and the couplers between them."""
    medians = [change for change in _of_medians(before, now) if change.factor > _CHIP_WIDE]
    pairs = [
        pair for pair, error in (before.couplers or {}).items() if error is not None and pair <= set(qubits)
    ]
    watched = {f"qubit {qubit}" for qubit in qubits} | {f"coupler {coupler_name(*pair)}" for pair in pairs}
    dead = [
        f"qubit {qubit} is out ({now.excluded.get(qubit, 'not listed')})"
        for qubit in qubits
        if qubit not in now.rates
    ]
    for pair in pairs:
        is_out = pair in now.excluded_couplers - before.excluded_couplers or (
            now.couplers and now.couplers.get(pair) is None
        )
        if is_out and pair <= now.rates.keys():
            dead.append(f"coupler {coupler_name(*pair)} is out")
    old = _parameters_of(before)
    parts = []
    for (name, unit), own in _parameters_of(now).items():
        was = old.get((name, unit), {})
        if common := own.keys() & was.keys():
            # A part that merely went with the rest of the chip is no news of its own.
            trend = statistics.median(own[part] / was[part] for part in common)
            for part in sorted(common & watched):
                if abs(math.log(own[part] / was[part] / trend)) > math.log(_OF_A_PART):
                    parts.append(_Change(f"the {name} of {part}", was[part], own[part], unit))
    parts.sort(key=lambda change: -change.factor)
    return [*map(str, medians), *dead, *map(str, parts[:_PARTS_SHOWN])]
