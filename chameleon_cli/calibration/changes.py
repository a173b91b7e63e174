"""Compares a chip's calibration with an earlier one.

`check_losses` refuses a new calibration that looks like a damaged download rather than a bad night.
`notable_changes` lists what changed, for the nightly job. Separately, `with_misread_errors_corrected` repairs
the errors that release 0.2 misread and stored in its frames.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from chameleon_cli.calibration.chip.device import EXCLUDED_BY_USER, Device
from chameleon_cli.calibration.chip.parameters import ONE_QUBIT_PAULI, TWO_QUBIT_PAULI, QubitErrors
from chameleon_cli.calibration.dead_parts import DEAD_IN_A_RUN
from chameleon_cli.calibration.readers.qibolab import PULSES_PER_CLIFFORD
from chameleon_cli.support.errors import ChameleonError, counted, listing
from chameleon_cli.support.qubits import coupler_name, natural_order

_MIN_KEPT_FRACTION = 0.1
"""Release 0.2 subtracted the one-qubit errors from Google's two-qubit error, but kept at least this much."""


def with_misread_errors_corrected(device: Device) -> tuple[Device, list[str]]:
    """Return the chip in a frame of release 0.2 as it would be read today, and a warning if that differs."""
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
    """Return a coupler's infidelity with the one-qubit errors that release 0.2 subtracted added back."""
    subtracted = sum(device.errors.get(qubit, QubitErrors()).one_qubit or 0.0 for qubit in pair)
    return min(infidelity + subtracted / TWO_QUBIT_PAULI, infidelity / _MIN_KEPT_FRACTION)


_MAX_LOST_PARTS = 3
_MAX_LOST_FRACTION = 0.05
"""One night may lose 3 parts, or 5% of them if that is more. A larger loss suggests a damaged file."""

_MAX_MISSING_ROWS = 2
_MAX_MISSING_ROW_FRACTION = 0.01
"""The same, for qubits whose rows vanish. These limits are lower, as a failed qubit usually keeps its row."""

_MAX_MEDIAN_FACTOR = 20
"""No chip's median changes by this factor in a night. A wrong unit or a percentage changes it by more."""

_MIN_MEDIAN_NEWS_FACTOR = 1.4
_MIN_PART_NEWS_FACTOR = 2
"""A change in a median, or in one part's parameter, is reported above these factors.

Lower factors would catch smaller changes, but would report more ordinary drift.
"""

_MAX_PARTS_IN_NEWS = 4
_ERROR_LABELS = {"readout": "readout", "one_qubit": "one-qubit", "reset": "reset", "two_qubit": "two-qubit"}


def check_losses(before: Device, now: Device, since: str = "the deployed frame") -> None:
    """Refuse a calibration that has lost more, or changed more, than a chip does in one night.

    Args:
        before, now: The earlier calibration and the new one.
        since: What the message calls `before`.
    """
    if lost := [*_lost_qubits(before, now), *_lost_couplers(before, now), *_lost_parameters(before, now)]:
        raise ChameleonError(
            f"{now.name}: it looks cut off or damaged. Since {since} it has lost "
            f"{'; '.join(lost)}. Fetch it again, or pass --accept-losses if the chip really is like this"
        )
    if jumps := [
        str(change) for change in _median_changes(before, now) if change.factor > _MAX_MEDIAN_FACTOR
    ]:
        raise ChameleonError(
            f"{now.name}: its values have jumped implausibly since {since}: {'; '.join(jumps)}. "
            "Check their units, or pass --accept-losses if the chip really is like this"
        )


def _is_too_many(lost: int, total: int) -> bool:
    """Return whether losing `lost` of `total` parts is too many for one night. Losing them all always is."""
    return lost > max(_MAX_LOST_PARTS, _MAX_LOST_FRACTION * total) or 0 < lost == total


def _lost_qubits(before: Device, now: Device) -> list[str]:
    """Return a phrase for the lost qubits if they are too many, or else an empty list.

    A qubit that --exclude names, or that a run showed to be dead, is not the file's loss and does not count.
    """
    lost = [
        qubit
        for qubit in before.rates
        if qubit not in now.rates and now.excluded.get(qubit) not in (EXCLUDED_BY_USER, DEAD_IN_A_RUN)
    ]
    unlisted = sum(qubit not in now.excluded for qubit in lost)
    max_unlisted = max(_MAX_MISSING_ROWS, _MAX_MISSING_ROW_FRACTION * len(before.rates))
    if _is_too_many(len(lost), len(before.rates)) or unlisted > max_unlisted:
        return [f"{len(lost)} of {counted(len(before.rates), 'qubit')} ({listing(lost, 5)})"]
    return []


def _lost_couplers(before: Device, now: Device) -> list[str]:
    """Return a phrase for the lost couplers if they are too many, or for a lost layout; else an empty list.

    The couplers of a lost qubit do not count.
    """
    couplers = now.couplers or {}
    if not couplers and now.has_layout and "couplers" in before.learned.filled_in:
        return []
    working = [
        pair
        for pair, error in (before.couplers or {}).items()
        if error is not None and all(q in now.rates for q in pair) and pair not in now.excluded_couplers
    ]
    lost = sorted((coupler_name(*pair) for pair in working if couplers.get(pair) is None), key=natural_order)
    if _is_too_many(len(lost), len(working)):
        return [f"the errors of {len(lost)} of {counted(len(working), 'coupler')} ({listing(lost, 5)})"]
    return ["its layout"] if before.has_layout and not now.has_layout else []


def _lost_parameters(before: Device, now: Device) -> list[str]:
    """Return a phrase for each kind of error that too many qubits have lost, and for each lost duration.

    A learned calibration has every parameter, so the kinds that learning filled in do not count as lost.
    """
    found = []
    # Frames from before release 0.4 do not say what was filled in, and few tables have a reset error.
    filled_in = set(before.learned.filled_in)
    if before.origin == "chameleon":
        filled_in.add("reset")
    for name, words in _ERROR_LABELS.items():
        if name in filled_in:
            continue
        had = [
            q for q, errors in before.errors.items() if getattr(errors, name) is not None and q in now.rates
        ]
        lost = [qubit for qubit in had if getattr(now.errors.get(qubit), name, None) is None]
        if _is_too_many(len(lost), len(had)) and not (name == "two_qubit" and now.couplers):
            found.append(f"the {words} error of {len(lost)} of {counted(len(had), 'qubit')}")
    for name, length in vars(before.durations).items():
        if length and not getattr(now.durations, name) and not name.startswith("fast"):
            found.append(f"the {name.removesuffix('_ns').replace('_', '-')} duration")
    return found


class _Change(NamedTuple):
    """The earlier and the new value of one parameter. `what` names the parameter in a message."""

    what: str
    before: float
    now: float
    unit: str = ""

    @property
    def factor(self) -> float:
        """The ratio of the larger value to the smaller."""
        return max(self.now / self.before, self.before / self.now)

    def __str__(self) -> str:
        return f"{self.what} went from {self.before:.3g}{self.unit} to {self.now:.3g}{self.unit}"


def _parameters_of(device: Device) -> dict[tuple[str, str], dict[str, float]]:
    """Return each part's nonzero values, keyed by (parameter name, unit) and then by the part's name.

    The values are those that a lab would quote: T1 and T2 instead of Pauli rates, and gates' infidelities.
    """
    parameters: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for qubit, (px, py, pz) in device.without_gate_noise().rates.items():
        part = f"qubit {qubit}"
        if not device.idle_ns:
            parameters["idle error", ""][part] = px + py + pz
            continue
        # Invert the twirl. `decay` is 1 - exp(-idle / T).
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


def _median_changes(before: Device, now: Device) -> list[_Change]:
    """Return the change in the chip's median of each parameter that both calibrations have."""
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


def notable_changes(before: Device, now: Device, qubits: Collection[str]) -> list[str]:
    """Return a phrase for each notable change between two calibrations of a chip.

    Changes in the chip's medians come first. Then, among `qubits` and the couplers between them, come the
    parts that died, and the parts whose parameters changed most.
    """
    medians = [change for change in _median_changes(before, now) if change.factor > _MIN_MEDIAN_NEWS_FACTOR]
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
            # Divide out the chip's trend, so that a part is not reported for drifting with all the others.
            trend = statistics.median(own[part] / was[part] for part in common)
            for part in sorted(common & watched):
                if abs(math.log(own[part] / was[part] / trend)) > math.log(_MIN_PART_NEWS_FACTOR):
                    parts.append(_Change(f"the {name} of {part}", was[part], own[part], unit))
    parts.sort(key=lambda change: -change.factor)
    return [*map(str, medians), *dead, *map(str, parts[:_MAX_PARTS_IN_NEWS])]
