"""The device model that every calibration format ends in."""

import re
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count

import numpy as np

from chameleon_cli.calibration.chip.dates import Dates
from chameleon_cli.calibration.chip.lineage import Lineage
from chameleon_cli.calibration.chip.parameters import UNUSABLE_GATE, Durations, QubitErrors
from chameleon_cli.calibration.chip.settings import Controls, Settings
from chameleon_cli.support.errors import ChameleonError, listing, quoted
from chameleon_cli.support.qubits import natural_order
from chameleon_cli.support.text import digest

BY_HAND = "excluded by --exclude"
STRONG_BIAS = 1.5

_VENDOR_OF = {
    **dict.fromkeys(("willow", "google"), "google"),
    **dict.fromkeys(("berlin", "miami", "boston", "ibm-json", "ibm-csv"), "ibm"),
    **{name: name for name in ("iqm", "rigetti", "braket")},
}

Position = tuple[int, int]
Rates = tuple[float, float, float]
Couplers = Mapping[frozenset[str], float | None]
"""The infidelity of each coupler; None where it exists but is not calibrated."""


@dataclass(frozen=True, kw_only=True)
class Device:
    """A chip: its qubits, their layout and their noise parameters, whatever file they were read from.

    Attributes:
        name, origin: What messages call it; and its format, or its built-in name.
        rates: For each usable qubit in file order, its (px, py, pz) over one idle window.
        excluded: For each other qubit, why it cannot be used.
        positions: Each qubit's (row, col), where the chip is a lattice.
        couplers: The infidelity of each. None if the calibration does not list them.
        idle_ns, t2_kind: The idle window and the T2 (echo or ramsey) that gave the rates.
        resampled_to: The mean total rate, if its qubits were drawn at random.
        errors, durations: Of each qubit's gates, readout and reset; and their median times.
        directions: The (control, target) pairs of a two-qubit gate that works one way only.
        gate_ns: The length of that gate, on each coupler where it is not the median.
        own_durations: For some qubits, those lengths of their readouts and resets that are not the median.
        serial_resets: The most resets that must take turns on one probe line, if the user has said.
        parallel_gates: The most two-qubit gates that run at once, if there is a limit.
        foreign_gates: The chip's native gates, if our programs cannot be written in them.
        reset_kind, pulse_gate, vendor_name: Set only where the origin does not tell them.
        rates_without_gates: Under --gate-noise, the rates of idling alone.
        notes: What a user should be told.
        controls: How a program drives it.
        learned: What it remembers of the runs that it came from.
        numbers: The physical numbers that its qubits keep from an earlier night.
        with_ramsey: Reads the file again, if that has a Ramsey T2 which was not used.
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
    own_durations: Mapping[str, Durations] = field(default_factory=dict)
    serial_resets: int | None = None
    parallel_gates: int | None = None
    foreign_gates: tuple[str, ...] = ()
    reset_kind: str | None = None
    pulse_gate: str | None = None
    rates_without_gates: Mapping[str, Rates] | None = None
    excluded_couplers: frozenset[frozenset[str]] = frozenset()
    notes: tuple[str, ...] = ()
    fields: Mapping[str, str] = field(default_factory=dict)
    unused_fields: tuple[str, ...] = ()
    vendor_name: str | None = None
    controls: Controls = field(default_factory=Controls)
    learned: Lineage = field(default_factory=Lineage)
    numbers: Mapping[str, int] = field(default_factory=dict)
    with_ramsey: Callable[[], "Device"] | None = field(default=None, compare=False)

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
    def has_gate_errors(self) -> bool:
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
    def lacks_reset(self) -> bool:
        """Rates that were drawn at random are on no chip, and so lack nothing."""
        return self.resets == "none" and self.resampled_to is None

    @property
    def pulses(self) -> str:
        """One of PULSE_GATES."""
        return self.pulse_gate or ("r" if self.origin == "iqm" else "sx")

    @property
    def is_iqm(self) -> bool:
        """Whether it is one of IQM's chips, read from IQM's own file or from Braket's."""
        return self.pulses != "sx"

    def length_on(self, qubit: str, key: str) -> float | None:
        """Return a qubit's own length for an attribute of `Durations`, or else the chip's median."""
        length: float | None = getattr(self.own_durations.get(qubit), key, None) or getattr(
            self.durations, key
        )
        return length

    @property
    def vendor(self) -> str | None:
        """One of VENDORS, if the calibration tells."""
        return self.vendor_name or _VENDOR_OF.get(self.origin)

    @property
    def has_fast_readout(self) -> bool:
        return bool(self.durations.fast_readout_ns)

    @property
    def has_a_usable_gate(self) -> bool:
        """Whether we can make a CZ from its two-qubit gate, and know the error of that."""
        return self.two_qubit_gate != UNUSABLE_GATE

    @cached_property
    def coupled_pairs(self) -> list[tuple[str, str]]:
        """Every coupler, calibrated or not. Where none are listed, neighbours on the lattice are coupled."""
        if self.couplers is not None:
            return [(a, b) for a, b in self.couplers]
        at = {position: qubit for qubit, position in self.positions.items()}
        beside = ((qubit, at.get(site)) for (r, c), qubit in at.items() for site in ((r + 1, c), (r, c + 1)))
        return [(a, b) for a, b in beside if b]

    def driven(self, controls: Controls) -> "Device":
        """Under a program's controls. Without decoupling, a qubit has its Ramsey T2."""
        device = self
        if controls.decoupling == "none" and self.with_ramsey:
            device = replace(self.with_ramsey(), settings=self.settings, numbers=self.numbers)
        return device if controls == device.controls else replace(device, controls=controls)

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
    """A calibration without the later kinds of parameter keeps the hash that it had before them."""
    later = ("start", "fast_readout")
    return {name: value for name, value in vars(errors).items() if value is not None or name not in later}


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


def physical_numbers(device: Device, used: Collection[str] = ()) -> dict[str, int]:
    """The number in each id, as in 12 or Q12; or where ids have none, their place among the chip's in order.

    IQM calls its first qubit QB1, and gives it index 0. `used` may name qubits that the device does not list.
    """
    if device.numbers:
        return dict(device.numbers)
    ids = sorted({*used, *device.rates, *device.excluded}, key=natural_order)
    numbers = [int(match[1]) for qubit in ids if (match := re.fullmatch(r"[A-Za-z]*([0-9]{1,9})", qubit))]
    if len(set(numbers)) < len(ids):
        return {qubit: place for place, qubit in enumerate(ids)}
    first = 1 if device.pulses == "r" and min(numbers) else 0
    return {qubit: number - first for qubit, number in zip(ids, numbers, strict=True)}


def numbered_as(device: Device, before: Device) -> Device:
    """With the numbers that its qubits had before. A row that comes or goes would otherwise shift them."""
    old = physical_numbers(before)
    new = physical_numbers(device)
    if all(old.get(qubit, number) == number for qubit, number in new.items()) and not before.numbers:
        return device
    arrivals = (qubit for qubit in new if qubit not in old)
    return replace(device, numbers=old | dict(zip(arrivals, count(max(old.values()) + 1), strict=False)))
