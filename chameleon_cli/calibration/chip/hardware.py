"""The error probability of every gate, readout and reset of a chip.

Calibrations have gaps. `Hardware` fills each with an assumed value, a *stand-in*, and warns about the
stand-ins that a circuit relies on.
"""

import statistics
from collections.abc import Iterable, Sequence
from functools import lru_cache, partial

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.overrides import set_flag
from chameleon_cli.calibration.chip.parameters import TWO_QUBIT_PAULI, QubitErrors, pauli_factor
from chameleon_cli.support.errors import counted, listing
from chameleon_cli.support.qubits import coupler_name

TYPICAL = {"readout": 0.01, "one_qubit": 0.001, "reset": 0.0015, "two_qubit": 0.005, "start": 0.0015}
"""The stand-ins for a chip that lists no error of that kind at all. The gates' values are Pauli errors.

The values for "reset" and "start" are Google's, for Willow (arXiv:2408.13687).
"""

QUBIT_PARAMETERS = ("readout", "one_qubit", "reset")
_UNLISTED = QubitErrors()


@lru_cache(maxsize=4)
def listed_errors(device: Device, *, usable_only: bool = False) -> dict[str, list[float]]:
    """Return, for each key of `TYPICAL`, all the errors of that kind that the calibration lists.

    Gates' errors are Pauli errors. With `usable_only`, excluded qubits and couplers are left out.
    """
    left_out = set(device.excluded) if usable_only else set()
    known = {
        name: [
            value
            for qubit, errors in device.errors.items()
            if qubit not in left_out and (value := getattr(errors, name)) is not None
        ]
        for name in TYPICAL
    }
    known["two_qubit"] += [
        _two_qubit_pauli_error(error)
        for pair, error in (device.couplers or {}).items()
        if error is not None
        and left_out.isdisjoint(pair)
        and not (usable_only and pair in device.excluded_couplers)
    ]
    return known


@lru_cache(maxsize=4)
def _stand_ins(device: Device) -> dict[str, float]:
    """Return the stand-in for each kind of error: the worst coupler's, the median qubit's, or `TYPICAL`."""
    stand_ins = {}
    for name, values in listed_errors(device).items():
        summarise = max if name == "two_qubit" else statistics.median
        stand_ins[name] = summarise(values or [0]) or TYPICAL[name]
    return stand_ins


class Hardware:
    """A chip's gate, readout and reset errors as probabilities, with a stand-in for each missing value.

    A qubit that lacks an error gets the chip's median. An uncalibrated coupler gets the chip's worst error.
    """

    def __init__(self, device: Device) -> None:
        self._device = device
        self._is_reset_measured = device.resets != "direct"
        self._is_listed = {name: bool(values) for name, values in listed_errors(device).items()}
        self._stand_ins = _stand_ins(device)

    def _listed(self, name: str, qubit: str) -> float | None:
        """Return a qubit's error as the calibration and the settings give it, or None if they give none."""
        if name in ("reset", "start") and self._device.settings.reset_flip is not None:
            return self._device.settings.reset_flip
        errors = self._device.errors.get(qubit, _UNLISTED)
        listed: float | None = getattr(errors, name)
        if name == "readout" and self._device.controls.is_fast:
            listed = errors.fast_readout or listed
        if listed is None and name == "reset":
            # A reset by measurement and flip is no better than its readout. Any other reset gets the
            # qubit's initialisation error.
            return self.qubit_error("readout", qubit) if self._is_driven_by_readout(qubit) else errors.start
        return listed

    def _is_driven_by_readout(self, qubit: str) -> bool:
        """Return whether a qubit is reset by a measurement and a flip.

        From program version 2 on, a reset that is shorter than the qubit's readout is taken to be direct.
        """
        device = self._device
        prefix = "fast_" if device.controls.is_fast and device.durations.fast_reset_ns else ""
        reset_ns = device.length_on(qubit, f"{prefix}reset_ns")
        readout_ns = device.length_on(qubit, f"{prefix}readout_ns")
        is_quicker = device.controls.version > 1 and reset_ns and readout_ns and reset_ns < readout_ns
        return self._is_reset_measured and not is_quicker

    def _listed_coupler(self, a: str, b: str) -> float | None:
        """Return a coupler's Pauli error, or else the mean of its qubits' two-qubit errors, or else None."""
        if (error := (self._device.couplers or {}).get(frozenset((a, b)))) is not None:
            return _two_qubit_pauli_error(error)
        end_errors = [error for qubit in (a, b) if (error := self._listed("two_qubit", qubit)) is not None]
        return statistics.fmean(end_errors) if end_errors else None

    def qubit_error(self, name: str, qubit: str) -> float:
        """Return a qubit's error probability. `name` is "readout", "one_qubit", "reset" or "start"."""
        listed = self._listed(name, qubit)
        return self._stand_ins[name] if listed is None else listed

    def qubit_errors(self, name: str, qubits: Sequence[str]) -> list[float]:
        """Return `qubit_error` for each of `qubits`, faster than by calling it for each."""
        if name in ("reset", "start"):
            is_derived = name == "reset" and (self._is_reset_measured or self._is_listed["start"])
            is_same_on_all = not self._is_listed[name] and not is_derived
            if qubits and is_same_on_all:
                return [self.qubit_error(name, qubits[0])] * len(qubits)
            return [self.qubit_error(name, qubit) for qubit in qubits]
        if self._device.controls.is_fast:
            return [self.qubit_error(name, qubit) for qubit in qubits]
        errors = self._device.errors
        listed = [getattr(errors.get(qubit, _UNLISTED), name) for qubit in qubits]
        return [self._stand_ins[name] if error is None else error for error in listed]

    def coupler_error(self, a: str, b: str) -> float:
        """Return the Pauli error of the two-qubit gate on qubits `a` and `b`."""
        listed = self._listed_coupler(a, b)
        return self._stand_ins["two_qubit"] if listed is None else listed

    def median_coupler_error(self) -> float:
        """Return the median Pauli error of the chip's two-qubit gates, or 0 if it lists none."""
        return statistics.median(listed_errors(self._device)["two_qubit"] or [0.0])

    def stand_in_warnings(
        self, qubits: Sequence[str], couplers: Iterable[tuple[str, str]], *, with_resets: bool = True
    ) -> list[str]:
        """Return a warning for each kind of error that is assumed on some of these qubits or couplers.

        Each warning shows the --set flag that supplies the value. Pass `with_resets=False` for a circuit that
        has no resets.
        """
        lacking = {name: [q for q in qubits if self._listed(name, q) is None] for name in QUBIT_PARAMETERS}
        if not with_resets:
            del lacking["reset"]
        lacking["two_qubit"] = [
            coupler_name(*pair) for pair in couplers if self._listed_coupler(*pair) is None
        ]
        warnings = []
        for name, missing in lacking.items():
            what = f"{name.replace('_', '-')} error"
            value = f"{self._stand_ins[name]:.3g}"
            # --set takes a gate's infidelity, as a table's column does.
            infidelity = self._stand_ins[name] / pauli_factor(name)
            if pauli_factor(name) != 1:
                value = f"{value} (an infidelity of {infidelity:.2g})"
            flag = partial(set_flag, name.replace("_", "-"), f"{infidelity:.2g}")
            if missing and not self._is_listed[name]:
                warnings.append(
                    f"the calibration lists no {what}, so a typical {value} is assumed; give yours as in "
                    f"{flag()}"
                )
            elif missing:
                noun, statistic = ("coupler", "worst") if name == "two_qubit" else ("qubit", "median")
                is_unlisted_pair = name == "two_qubit" and not self._device.couplers
                warnings.append(
                    f"the {what} is missing on {counted(len(missing), noun)} ({listing(missing)}), so the "
                    f"chip's {statistic}, {value}, is assumed; give yours as in "
                    f"{flag(None if is_unlisted_pair else missing[0])}"
                )
        return warnings


def _two_qubit_pauli_error(infidelity: float) -> float:
    """Return a two-qubit gate's Pauli error, capped at the 15/16 of a fully depolarizing gate."""
    return TWO_QUBIT_PAULI * infidelity if infidelity < 0.75 else 15 / 16
