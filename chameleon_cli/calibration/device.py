"""The device model that every calibration format ends in."""

import math
import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np

from chameleon_cli.support.errors import ChameleonError, listing, quoted
from chameleon_cli.support.text import digest

BY_HAND = "excluded by --exclude"
STRONG_BIAS = 1.5

Position = tuple[int, int]
Rates = tuple[float, float, float]
Couplers = Mapping[frozenset[str], float | None]
"""The infidelity of each coupler; None where it exists but is not calibrated."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The user's choices in reading a calibration."""

    format: str | None = None
    idle_ns: float | None = None
    gate_noise: bool = False
    t2: str | None = None
    exclude: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.idle_ns is not None and not 0 < self.idle_ns < math.inf:
            raise ChameleonError(f"--idle-ns {self.idle_ns:g} must be a positive number of nanoseconds")
        if self.idle_ns is not None:
            object.__setattr__(self, "idle_ns", float(self.idle_ns))  # 760 and 760.0 must give one frame file


@dataclass(frozen=True, kw_only=True)
class Device:
    """`rates` holds the usable qubits in file order and `excluded` the others, with reasons.

    `couplers` is None when the calibration does not list them. `origin` is the format or the built-in name;
    `idle_ns` and `t2_kind` are what was used, chosen or not; `notes` is what a user should be told.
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
    calibrated_at: datetime | None = None
    notes: tuple[str, ...] = ()

    @property
    def has_layout(self) -> bool:
        return bool(self.positions or self.couplers)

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
        return digest([dict(self.rates), sorted(self.excluded), dict(self.positions), couplers])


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
    etas, totals = bias(rates), rates.sum(axis=1)
    figures = {
        "mean_total_rate": totals.mean(),
        "median_total_rate": np.median(totals),
        "median_bias": np.median(etas),
        "max_bias": etas.max(),
        "share_biased": (etas > STRONG_BIAS).mean(),
        "share_z_dominant": (rates[:, 2] > rates[:, 0]).mean(),
    }
    return {name: float(value) if np.isfinite(value) else None for name, value in figures.items()}
