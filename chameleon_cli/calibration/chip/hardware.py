"""A parameter for every gate, readout and reset of a chip, with a stated stand-in for each missing one."""

import statistics
from collections.abc import Iterable, Sequence
from functools import lru_cache, partial

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.overrides import set_flag
from chameleon_cli.calibration.chip.parameters import ONE_QUBIT_PAULI, TWO_QUBIT_PAULI, QubitErrors
from chameleon_cli.support.errors import counted, listing
from chameleon_cli.support.qubits import coupler_name

TYPICAL = {"readout": 0.01, "one_qubit": 0.001, "reset": 0.0015, "two_qubit": 0.005, "start": 0.0015}
"""For a chip that lists no such parameter at all.

The reset's and the start's are Google's, for Willow (arXiv:2408.13687).
"""

QUBIT_PARAMETERS = ("readout", "one_qubit", "reset")
_UNLISTED = QubitErrors()


@lru_cache(maxsize=4)
def listed_errors(device: Device, *, usable_only: bool = False) -> dict[str, list[float]]:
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
        _pauli(error)
        for pair, error in (device.couplers or {}).items()
        if error is not None
        and left_out.isdisjoint(pair)
        and not (usable_only and pair in device.excluded_couplers)
    ]
    return known


@lru_cache(maxsize=4)
def _stand_ins(device: Device) -> dict[str, float]:
    stand_ins = {}
    for name, values in listed_errors(device).items():
        usual = max if name == "two_qubit" else statistics.median
        stand_ins[name] = usual(values or [0]) or TYPICAL[name]
    return stand_ins


class Hardware:
    """A chip's errors of gates, readouts and resets, as probabilities, with none missing.

    One that a qubit lacks is the chip's median. An uncalibrated coupler is as bad as the chip's worst.
    """

    def __init__(self, device: Device) -> None:
        self._device = device
        self._is_reset_measured = device.resets != "direct"
        self._is_listed = {name: bool(values) for name, values in listed_errors(device).items()}
        self._stand_ins = _stand_ins(device)

    def _listed(self, name: str, qubit: str) -> float | None:
        if name in ("reset", "start") and self._device.settings.reset_flip is not None:
            return self._device.settings.reset_flip
        errors = self._device.errors.get(qubit, _UNLISTED)
        listed: float | None = getattr(errors, name)
        if name == "readout" and self._device.controls.is_fast:
            listed = errors.fast_readout or listed
        if listed is None and name == "reset":
            # A reset is no better than the readout that drives it. One with no readout gets the
            # qubit's initialisation error.
            return self.qubit_error("readout", qubit) if self._is_driven_by_readout(qubit) else errors.start
        return listed

    def _is_driven_by_readout(self, qubit: str) -> bool:
        """Return whether a reset is a measurement and a flip. A reset shorter than a readout cannot be."""
        device = self._device
        prefix = "fast_" * (device.controls.is_fast and bool(device.durations.fast_reset_ns))
        reset_ns, readout_ns = (
            device.length_on(qubit, f"{prefix}{each}_ns") for each in ("reset", "readout")
        )
        is_quicker = device.controls.version > 1 and reset_ns and readout_ns and reset_ns < readout_ns
        return self._is_reset_measured and not is_quicker

    def _listed_coupler(self, a: str, b: str) -> float | None:
        if (error := (self._device.couplers or {}).get(frozenset((a, b)))) is not None:
            return _pauli(error)
        ends = [error for qubit in (a, b) if (error := self._listed("two_qubit", qubit)) is not None]
        return statistics.fmean(ends) if ends else None

    def qubit_error(self, name: str, qubit: str) -> float:
        listed = self._listed(name, qubit)
        return self._stand_ins[name] if listed is None else listed

    def qubit_errors(self, name: str, qubits: Sequence[str]) -> list[float]:
        """The same of many qubits, with a short cut for the parameters that are plainly listed or absent."""
        if name in ("reset", "start"):
            is_derived = name == "reset" and (self._is_reset_measured or self._is_listed["start"])
            is_alike = not self._is_listed[name] and not is_derived
            if qubits and is_alike:
                return [self.qubit_error(name, qubits[0])] * len(qubits)
            return [self.qubit_error(name, qubit) for qubit in qubits]
        if self._device.controls.is_fast:
            return [self.qubit_error(name, qubit) for qubit in qubits]
        errors = self._device.errors
        listed = [getattr(errors.get(qubit, _UNLISTED), name) for qubit in qubits]
        return [self._stand_ins[name] if error is None else error for error in listed]

    def coupler_error(self, a: str, b: str) -> float:
        """The Pauli error of a two-qubit gate."""
        listed = self._listed_coupler(a, b)
        return self._stand_ins["two_qubit"] if listed is None else listed

    def median_coupler_error(self) -> float:
        """Return the median Pauli error of the chip's two-qubit gates, or 0 if it lists none."""
        return statistics.median(listed_errors(self._device)["two_qubit"] or [0.0])

    def stand_ins_used(
        self, qubits: Sequence[str], couplers: Iterable[tuple[str, str]], *, with_resets: bool = True
    ) -> list[str]:
        """A warning for each kind of parameter that these qubits and couplers lack."""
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
            to_pauli = {"one_qubit": ONE_QUBIT_PAULI, "two_qubit": TWO_QUBIT_PAULI}.get(name, 1.0)
            flag = partial(set_flag, name.replace("_", "-"), f"{self._stand_ins[name] / to_pauli:.2g}")
            if missing and not self._is_listed[name]:
                warnings.append(
                    f"the calibration lists no {what}, so a typical {value} is assumed; give yours as in "
                    f"{flag()}"
                )
            elif missing:
                noun, rule = ("coupler", "worst") if name == "two_qubit" else ("qubit", "median")
                is_unlisted_pair = name == "two_qubit" and not self._device.couplers
                warnings.append(
                    f"the {what} is missing on {counted(len(missing), noun)} ({listing(missing)}), so the "
                    f"chip's {rule}, {value}, is assumed; give yours as in "
                    f"{flag(None if is_unlisted_pair else missing[0])}"
                )
        return warnings


def _pauli(infidelity: float) -> float:
    return TWO_QUBIT_PAULI * infidelity if infidelity < 0.75 else 15 / 16
