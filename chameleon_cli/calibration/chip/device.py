"""`Device`, the model of a chip that every calibration format is read into, and functions of a device.

Besides the class, this module has the bias of Pauli rates and the qubit numbers that exported programs use.
"""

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

EXCLUDED_BY_USER = "excluded by --exclude"
"""The reason in `Device.excluded` for a qubit that the user left out."""
STRONG_BIAS = 1.5
"""`inspect` reports the fraction of qubits whose `bias` exceeds this."""

_VENDOR_OF = {
    **dict.fromkeys(("willow", "google"), "google"),
    **dict.fromkeys(("berlin", "miami", "boston", "ibm-json", "ibm-csv"), "ibm"),
    **{name: name for name in ("iqm", "rigetti", "braket")},
}

Position = tuple[int, int]
"""A qubit's (row, col) on a square lattice."""
Rates = tuple[float, float, float]
"""A qubit's (px, py, pz): its probabilities of an X, a Y and a Z error in one idle window."""
Couplers = Mapping[frozenset[str], float | None]
"""Maps each coupled pair of qubit ids to its gate's average infidelity, or to None if it is uncalibrated."""


@dataclass(frozen=True, kw_only=True)
class Device:
    """A chip: its qubits, their layout and their noise parameters, whatever file they were read from.

    Attributes:
        name: What messages call the chip: its file or its built-in name.
        origin: The file's format, such as "ibm-json", or the built-in name.
        rates: For each usable qubit in file order, its (px, py, pz) over one idle window.
        excluded: For each unusable qubit, the reason.
        positions: Each qubit's (row, col), if the chip is a lattice.
        couplers: The infidelity of each coupler. None if the calibration lists no couplers.
        settings: The options with which the file was read.
        resampled_to: The mean of px + py + pz, if the qubits were drawn at random; otherwise None.
        idle_ns: The length of the idle window that `rates` are for, if it is known.
        t2_kind: Which T2 gave the rates: "echo", "ramsey", or None if the file does not say.
        errors: Each qubit's gate, readout and reset errors, as far as they are listed.
        durations: The median length of each operation.
        two_qubit_gate: The native gate that programs use; one of `TWO_QUBIT_GATES`, or `UNUSABLE_GATE`.
        directions: The (control, target) pairs in which a directed gate, such as ECR, is calibrated.
        gate_ns: The two-qubit gate's length on the couplers where it differs from the median.
        own_durations: The readout and reset lengths of the qubits where they differ from the medians.
        serial_resets: The max number of resets that run in turn on one probe line, if the user set it.
        parallel_gates: The max number of two-qubit gates that run at once, or None for no limit.
        foreign_gates: The chip's native gates if our programs cannot be written in them; otherwise empty.
        reset_kind, pulse_gate, vendor_name: Set only where `origin` does not imply them. Read the properties
            `resets`, `pulses` and `vendor` instead.
        rates_without_gates: Under --gate-noise, the rates of idling alone; otherwise None.
        excluded_couplers: The couplers that are dead or that the user left out. They must not be used.
        notes: Warnings for the user.
        fields: Maps each field of the file that was used to what it was used as.
        unused_fields: The names of the file's other fields.
        controls: The decoupling and the readout instructions with which a program drives the chip.
        learned: What a learned calibration records about the runs that it was fitted to.
        numbers: The physical qubit numbers kept from an earlier calibration, if any; see
            `with_earlier_numbers`.
        read_with_ramsey: A function that returns the same chip under its Ramsey T2. None unless the file has
            a Ramsey T2 that was passed over for the echo T2.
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
    read_with_ramsey: Callable[[], "Device"] | None = field(default=None, compare=False)

    def __hash__(self) -> int:
        """Hash by the identity of `rates`, which is cheap and lets a device be the key of an `lru_cache`."""
        return id(self.rates)

    @property
    def has_layout(self) -> bool:
        """Whether the calibration gives positions or couplers."""
        return bool(self.positions or self.couplers)

    @property
    def is_fully_connected(self) -> bool:
        """Whether every pair of qubits is coupled. A chip of four qubits or fewer never counts."""
        count = len(self.rates) + len(self.excluded)
        return count > 4 and len(self.couplers or ()) == count * (count - 1) // 2

    @property
    def has_gate_errors(self) -> bool:
        """Whether the calibration lists any gate, readout or reset error."""
        return bool(self.errors) or any(error is not None for error in (self.couplers or {}).values())

    @property
    def resets(self) -> str:
        """How the chip resets a qubit in mid-circuit; one of `RESET_KINDS`."""
        if self.reset_kind:
            return self.reset_kind
        # IBM's JSON lists every instruction, so a missing reset means that the chip has none. IBM's CSV never
        # lists a reset, so it tells nothing.
        if self.origin in ("berlin", "miami", "ibm-json") and not self.durations.reset_ns:
            return "none"
        return "measured" if self.origin in ("boston", "ibm-json", "ibm-csv", "iqm") else "direct"

    @property
    def lacks_reset(self) -> bool:
        """Whether the chip has no mid-circuit reset. False for resampled rates, which are on no real chip."""
        return self.resets == "none" and self.resampled_to is None

    @property
    def pulses(self) -> str:
        """The name of the chip's native one-qubit pulse; one of `PULSE_GATES`."""
        return self.pulse_gate or ("r" if self.origin == "iqm" else "sx")

    @property
    def is_iqm(self) -> bool:
        """Whether this is one of IQM's chips, read from IQM's own file or from Braket's."""
        return self.pulses != "sx"

    def length_on(self, qubit: str, key: str) -> float | None:
        """Return an operation's length in ns on a qubit, or else the chip's median, or None if unlisted.

        Args:
            qubit: The qubit's id.
            key: An attribute of `Durations`, such as "readout_ns".
        """
        own_ns: float | None = getattr(self.own_durations.get(qubit), key, None)
        median_ns: float | None = getattr(self.durations, key)
        return own_ns or median_ns

    @property
    def vendor(self) -> str | None:
        """One of `VENDORS`, or None if the calibration does not reveal the vendor."""
        return self.vendor_name or _VENDOR_OF.get(self.origin)

    @property
    def has_fast_readout(self) -> bool:
        """Whether the calibration lists IBM's `measure_2` instruction."""
        return bool(self.durations.fast_readout_ns)

    @property
    def has_a_usable_gate(self) -> bool:
        """Whether we can build a CZ, with a known error, from the chip's two-qubit gate."""
        return self.two_qubit_gate != UNUSABLE_GATE

    @cached_property
    def coupled_pairs(self) -> list[tuple[str, str]]:
        """The ends of every coupler, calibrated or not. If none are listed, the lattice's neighbours."""
        if self.couplers is not None:
            return [(a, b) for a, b in self.couplers]
        qubit_at = {position: qubit for qubit, position in self.positions.items()}
        return [
            (qubit, neighbour)
            for (row, col), qubit in qubit_at.items()
            for neighbour in (qubit_at.get((row + 1, col)), qubit_at.get((row, col + 1)))
            if neighbour
        ]

    def under_controls(self, controls: Controls) -> "Device":
        """Return the chip under `controls`. With no decoupling, the file's Ramsey T2 applies, if any."""
        device = self
        if controls.decoupling == "none" and self.read_with_ramsey:
            device = replace(self.read_with_ramsey(), settings=self.settings, numbers=self.numbers)
        return device if controls == device.controls else replace(device, controls=controls)

    def without_gate_noise(self) -> "Device":
        """Return the chip with --gate-noise undone, for a circuit whose gates carry their own errors."""
        if self.rates_without_gates is None:
            return self
        return replace(self, rates=self.rates_without_gates, rates_without_gates=None)

    def rates_of(self, qubits: Sequence[str]) -> np.ndarray:
        """Return the qubits' (px, py, pz), with shape (len(qubits), 3). Refuse an unusable or unknown id."""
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
        """A hash of the rates, layout, errors and exclusions, which ignores how the file was saved."""
        couplers = sorted((sorted(pair), error) for pair, error in (self.couplers or {}).items())
        errors = [{qubit: _errors_to_hash(own) for qubit, own in self.errors.items()}] if self.errors else []
        left_out = sorted(map(sorted, self.excluded_couplers))
        return digest(
            [dict(self.rates), sorted(self.excluded), dict(self.positions), couplers, *errors, *left_out]
        )


def _errors_to_hash(errors: QubitErrors) -> dict[str, float | None]:
    """Return a qubit's errors as `Device.digest` hashes them.

    `start` and `fast_readout` were added later, and are left out when None, so that old hashes still match.
    """
    newer_fields = ("start", "fast_readout")
    return {
        name: value for name, value in vars(errors).items() if value is not None or name not in newer_fields
    }


def match_ids(wanted: Sequence[str], known: Container[str]) -> tuple[str, ...]:
    """Return the `wanted` ids, with Q7 changed to 7 where only 7 is among the `known` ids.

    IBM's files may call qubit 7 "Q7", so users type that too.
    """
    return tuple(
        qubit[1:]
        if qubit not in known and re.fullmatch("[Qq][0-9]+", qubit) and qubit[1:] in known
        else qubit
        for qubit in wanted
    )


def bias(rates: np.ndarray) -> np.ndarray:
    """Return each qubit's bias: the larger of px + py and pz + py, over the smaller. This is the paper's η.

    Args:
        rates: Rows of (px, py, pz), with shape (qubits, 3).

    Returns:
        An array of shape (qubits,). The bias is 1 for a noiseless qubit, and infinite if only one sum is 0.
    """
    classes = rates[:, [0, 2]] + rates[:, [1]]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(classes.any(axis=1), classes.max(axis=1) / classes.min(axis=1), 1.0)


def bias_statistics(device: Device) -> dict[str, float | None]:
    """Return statistics of the usable qubits' rates and biases, under the keys that `inspect --json` prints.

    An infinite value, which a zero rate can cause, is given as None.
    """
    rates = np.array(list(device.rates.values()))
    biases = bias(rates)
    totals = rates.sum(axis=1)
    statistics = {
        "mean_total_rate": totals.mean(),
        "median_total_rate": np.median(totals),
        "median_bias": np.median(biases),
        "max_bias": biases.max(),
        "share_biased": (biases > STRONG_BIAS).mean(),
        "share_z_dominant": (rates[:, 2] > rates[:, 0]).mean(),
    }
    return {name: float(value) if np.isfinite(value) else None for name, value in statistics.items()}


def physical_numbers(device: Device, used: Collection[str] = ()) -> dict[str, int]:
    """Return the number by which an exported program addresses each qubit, keyed by id.

    The result is `device.numbers` if that is set. Otherwise a qubit's number is the one in its id, as in 12
    or Q12, less 1 on IQM's chips, whose first qubit QB1 has index 0. If the ids do not all have distinct
    numbers, the qubits are counted from 0 in natural order.

    Args:
        device: The chip.
        used: The ids that a circuit uses, which may include qubits that the calibration does not list.
    """
    if device.numbers:
        return dict(device.numbers)
    ids = sorted({*used, *device.rates, *device.excluded}, key=natural_order)
    numbers = [int(match[1]) for qubit in ids if (match := re.fullmatch(r"[A-Za-z]*([0-9]{1,9})", qubit))]
    if len(set(numbers)) < len(ids):
        return {qubit: index for index, qubit in enumerate(ids)}
    first = 1 if device.pulses == "r" and min(numbers) else 0
    return {qubit: number - first for qubit, number in zip(ids, numbers, strict=True)}


def with_earlier_numbers(device: Device, before: Device) -> Device:
    """Return `device` with the physical numbers that its qubits had in the earlier calibration `before`.

    Otherwise a row that is added to or dropped from the file could shift the other qubits' numbers. If the
    numbers have to be kept, new qubits are numbered after the old ones.
    """
    old = physical_numbers(before)
    new = physical_numbers(device)
    if all(old.get(qubit, number) == number for qubit, number in new.items()) and not before.numbers:
        return device
    new_qubits = (qubit for qubit in new if qubit not in old)
    return replace(device, numbers=old | dict(zip(new_qubits, count(max(old.values()) + 1), strict=False)))
