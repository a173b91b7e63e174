"""The device model that every calibration format ends in."""

import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from chameleon_cli.calibration.chip.dates import Dates
from chameleon_cli.calibration.chip.figures import Durations, QubitErrors
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.support.errors import ChameleonError, listing, quoted
from chameleon_cli.support.text import digest

BY_HAND = "excluded by --exclude"
STRONG_BIAS = 1.5

Position = tuple[int, int]
Rates = tuple[float, float, float]
Couplers = Mapping[frozenset[str], float | None]
"""The infidelity of each coupler; None where it exists but is not calibrated."""


@dataclass(frozen=True, kw_only=True)
class Device:
    """`rates` holds the usable qubits in file order and `excluded` the others, with reasons.

    `couplers` is None when the calibration does not list them. `origin` is the format or the built-in name;
    `idle_ns` and `t2_kind` are what was used, chosen or not; `notes` is what a user should be told.
    `directions` lists the (control, target) pairs of a two-qubit gate that works one way only, and
    `gate_ns` its length on each coupler where that is not the median. `reset_kind` and `pulse_gate` are set
    only where the origin does not tell them.
    """

    name: str
    origin: str
    rates: Mapping[str, Rates]
    excluded: Mapping[str, str] = field(default_factory=dict)
    positions: Mapping[str, Position] = field(default_factory=dict)
    couplers: Couplers | None = None
    settings: Settings = field(default_factory=Settings)
    resampled_to: float | None = None
    idle_ns: float | None = None
    t2_kind: str | None = None
    dates: Dates = field(default_factory=Dates)
    errors: Mapping[str, QubitErrors] = field(default_factory=dict)
    durations: Durations = field(default_factory=Durations)
    two_qubit_gate: str = "cz"
    directions: frozenset[tuple[str, str]] = frozenset()
    gate_ns: Mapping[frozenset[str], float] = field(default_factory=dict)
    reset_kind: str | None = None
    pulse_gate: str | None = None
    rates_without_gates: Mapping[str, Rates] | None = None
    excluded_couplers: frozenset[frozenset[str]] = frozenset()
    notes: tuple[str, ...] = ()
    fields: Mapping[str, str] = field(default_factory=dict)
    unused_fields: tuple[str, ...] = ()

    def __hash__(self) -> int:
        """Enough to cache what is worked out from one device."""
        return id(self.rates)

    @property
    def has_layout(self) -> bool:
        return bool(self.positions or self.couplers)

    @property
    def is_fully_connected(self) -> bool:
        count = len(self.rates) + len(self.excluded)
        return count > 4 and len(self.couplers or ()) == count * (count - 1) // 2

    @property
    def has_figures(self) -> bool:
        """Whether it lists any gate or readout errors."""
        return bool(self.errors) or any(error is not None for error in (self.couplers or {}).values())

    @property
    def resets(self) -> str:
        """One of RESET_KINDS."""
        if self.reset_kind:
            return self.reset_kind
        # IBM's properties list every instruction. Its CSV lists no reset, whether or not the chip has one.
        if self.origin in ("berlin", "miami", "ibm-json") and not self.durations.reset_ns:
            return "none"
        return "measured" if self.origin in ("boston", "ibm-json", "ibm-csv", "iqm") else "direct"

    @property
    def pulses(self) -> str:
        """One of PULSE_GATES."""
        return self.pulse_gate or ("r" if self.origin == "iqm" else "sx")

    def without_gate_noise(self) -> "Device":
        """For circuits, whose gates carry their own errors."""
        if self.rates_without_gates is None:
            return self
        return replace(self, rates=self.rates_without_gates, rates_without_gates=None)

    def rates_of(self, qubits: Sequence[str]) -> np.ndarray:
        for qubit in qubits:
            if qubit in self.excluded:
                raise ChameleonError(
                    f"{self.name}: qubit {qubit} is excluded ({self.excluded[qubit]}); choose another qubit"
                )
            if qubit not in self.rates:
                raise ChameleonError(
                    f"{self.name}: there is no qubit {quoted(qubit)}; its ids are {listing(self.rates)}"
                )
        return np.array([self.rates[qubit] for qubit in qubits], float)

    @cached_property
    def digest(self) -> str:
        """Names the content, so that the same calibration saved another way hashes the same."""
        couplers = sorted((sorted(pair), error) for pair, error in (self.couplers or {}).items())
        errors = [{qubit: _hashed(errors) for qubit, errors in self.errors.items()}] if self.errors else []
        left_out = sorted(map(sorted, self.excluded_couplers))
        return digest(
            [dict(self.rates), sorted(self.excluded), dict(self.positions), couplers, *errors, *left_out]
        )


def _hashed(errors: QubitErrors) -> dict[str, float | None]:
    """A calibration with no `start` keeps the hash that it had before there was one."""
    figures = vars(errors).copy()
    if errors.start is None:
        del figures["start"]
    return figures


def match_ids(wanted: Sequence[str], known: Container[str]) -> tuple[str, ...]:
    """IBM's files may call qubit 7 Q7, and then so will their users."""
    return tuple(
        qubit[1:]
        if qubit not in known and re.fullmatch("[Qq][0-9]+", qubit) and qubit[1:] in known
        else qubit
        for qubit in wanted
    )


def bias(rates: np.ndarray) -> np.ndarray:
    """The paper's η for each row: the larger class rate over the smaller; 1 for a noiseless qubit."""
    classes = rates[:, [0, 2]] + rates[:, [1]]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(classes.any(axis=1), classes.max(axis=1) / classes.min(axis=1), 1.0)


def bias_statistics(device: Device) -> dict[str, float | None]:
    """Infinite biases, which a zero rate gives, are reported as None."""
    rates = np.array(list(device.rates.values()))
    etas = bias(rates)
    totals = rates.sum(axis=1)
    figures = {
        "mean_total_rate": totals.mean(),
        "median_total_rate": np.median(totals),
        "median_bias": np.median(etas),
        "max_bias": etas.max(),
        "share_biased": (etas > STRONG_BIAS).mean(),
        "share_z_dominant": (rates[:, 2] > rates[:, 0]).mean(),
    }
    return {name: float(value) if np.isfinite(value) else None for name, value in figures.items()}
