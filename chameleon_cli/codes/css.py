"""`CssCode`, the model of a CSS code, and `ErrorClass`, its two classes of logical error.

A check or a logical operator is stored as its *support*: the tuple of the qubits that it acts on. `IdleCode`
presents a circuit as a code, so that the tools for codes also work on circuits.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

from chameleon_cli.codes import gf2
from chameleon_cli.codes.gf2 import Supports
from chameleon_cli.codes.schedule import Schedule
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, counted
from chameleon_cli.support.text import digest


class ErrorClass(StrEnum):
    """A class of logical error: x for a logical X error, and z for a logical Z error.

    Errors of class x flip a Z-basis memory, and the Z checks detect them. Class z is the reverse.
    """

    X = "x"
    Z = "z"

    @property
    def other(self) -> "ErrorClass":
        """The opposite class. Its letter is also the basis of the memory that this class flips."""
        return ErrorClass.Z if self == ErrorClass.X else ErrorClass.X

    @property
    def description(self) -> str:
        """The class in words, for messages."""
        return f"class {self} (flips {'a Z' if self == ErrorClass.X else 'an X'}-basis memory)"


CLASSES = tuple(ErrorClass)


def check_size(n: int) -> None:
    """Refuse a code of `n` qubits if that is above the limit on a code's size."""
    limits.check_limit("qubits in a code", n, limits.CODE_QUBITS, "use a smaller code")


@dataclass(frozen=True, kw_only=True)
class CssCode:
    """A CSS code: its checks on n data qubits, and optional facts about it.

    The constructor raises `ChameleonError` unless the checks commute, the code has a logical qubit, and the
    logicals, coordinates, colours and schedule fit the checks.

    Attributes:
        x_checks, z_checks: For each stabilizer generator, the qubits that it acts on.
        family: "surface", "color", "bb", "circuit" for an `IdleCode`, or "css" for any other code.
        distance: The code distance, or None if it is not known yet.
        known_logicals: The supports of the logical X operators, and those of the logical Z operators. If
            None, `logicals` computes them.
        coordinates: Each qubit's (x, y) in a picture of the code. These are not positions on a chip.
        colors: Each check's colour, 0 to 2, with the X checks first.
        orders: For a bivariate bicycle code, the orders of its two cyclic shifts.
        checkerboard: The qubits to which the XZZX pattern gives a Hadamard gate.
        schedule: The order of the gates that measure the checks. Without a schedule, only the surface code
            and the colour code have a circuit.
    """

    name: str
    n: int
    x_checks: Supports
    z_checks: Supports
    family: str = "css"
    distance: int | None = None
    known_logicals: tuple[Supports, Supports] | None = None
    coordinates: tuple[tuple[float, float], ...] | None = None
    colors: tuple[int, ...] | None = None
    orders: tuple[int, int] | None = None
    checkerboard: tuple[int, ...] | None = None
    schedule: Schedule | None = None

    def __post_init__(self) -> None:
        check_size(self.n)
        limits.check_limit("checks", len(self.checks), limits.CODE_CHECKS, "drop redundant checks")
        self._check_supports("X check", self.x_checks)
        self._check_supports("Z check", self.z_checks)
        self._check_commute("X check", self.x_checks, "Z check", self.z_checks)
        if self.k < 1:
            raise ChameleonError(
                f"the code has no logical qubit: its checks fix all {self.n} qubits; remove a check"
            )
        if self.known_logicals is not None:
            self._check_logicals(*self.known_logicals)
        if self.coordinates is not None and len(self.coordinates) != self.n:
            raise ChameleonError(f"{len(self.coordinates)} coordinates for {self.n} qubits; give one each")
        if self.colors is not None:
            self._check_colors(self.colors)
        if self.schedule is not None:
            self.schedule.require_measures(self.x_checks, self.z_checks)

    def _check_supports(self, what: str, supports: Supports) -> None:
        for index, support in enumerate(supports):
            if not support:
                raise ChameleonError(f"{what} {index} is empty; remove it")
            if stray := [qubit for qubit in support if not 0 <= qubit < self.n]:
                raise ChameleonError(
                    f"{what} {index} names qubit {stray[0]}; qubits are numbered from 0 to {self.n - 1}"
                )
            if len(set(support)) < len(support):
                raise ChameleonError(f"{what} {index} names a qubit twice; list each once")

    def _check_commute(self, left_name: str, left: Supports, right_name: str, right: Supports) -> None:
        for index, clashes in enumerate(gf2.odd_overlaps(left, right, self.n)):
            if clashes:
                raise ChameleonError(
                    f"{left_name} {index} and {right_name} {gf2.members_of(clashes)[0]} do not "
                    "commute; they must share an even number of qubits"
                )

    def _check_logicals(self, logical_x: Supports, logical_z: Supports) -> None:
        self._check_supports("X logical", logical_x)
        self._check_supports("Z logical", logical_z)
        self._check_commute("X logical", logical_x, "Z check", self.z_checks)
        self._check_commute("Z logical", logical_z, "X check", self.x_checks)
        paired = gf2.rank_of_masks(gf2.odd_overlaps(logical_x, logical_z, self.n))
        if not len(logical_x) == len(logical_z) == paired == self.k:
            raise ChameleonError(
                f"the logicals are not a basis for the code's {counted(self.k, 'logical qubit')}; "
                "correct them, or leave them out to have them computed"
            )

    def _check_colors(self, colors: tuple[int, ...]) -> None:
        if len(colors) != len(self.checks) or not set(colors) <= {0, 1, 2}:
            raise ChameleonError("colors must give 0, 1 or 2 for each check; correct or remove them")
        for offset, checks in ((0, self.x_checks), (len(self.x_checks), self.z_checks)):
            for qubit, touching in enumerate(gf2.transpose(checks, self.n)):
                if len({colors[offset + check] for check in touching}) < len(touching):
                    raise ChameleonError(f"two checks of one colour meet at qubit {qubit}; recolour them")

    @property
    def checks(self) -> Supports:
        """All the checks, with the X checks first. A check's number is its index here."""
        return self.x_checks + self.z_checks

    @property
    def checks_by_type(self) -> tuple[Supports, Supports]:
        """The pair (X checks, Z checks)."""
        return self.x_checks, self.z_checks

    @cached_property
    def k(self) -> int:
        """The number of logical qubits."""
        return self.n - gf2.rank(self.x_checks) - gf2.rank(self.z_checks)

    @cached_property
    def logicals(self) -> tuple[Supports, Supports]:
        """The pair (logical X operators, logical Z operators), with k supports in each."""
        return self.known_logicals or gf2.logical_operators(self.x_checks, self.z_checks, self.n)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of n and the checks, whatever their order. Codes with equal hashes share lookup tables."""
        return digest([self.n, sorted(map(sorted, self.x_checks)), sorted(map(sorted, self.z_checks))])

    def detecting_checks(self, kind: ErrorClass) -> Supports:
        """Return the checks that detect errors of a class: the Z checks for class x."""
        return self.z_checks if kind == "x" else self.x_checks

    def flipped_logicals(self, kind: ErrorClass) -> Supports:
        """Return the logical operators that errors of a class can flip: the logical Zs for class x."""
        return self.logicals[1 if kind == "x" else 0]

    def is_matchable(self) -> bool:
        """Return whether matching can decode the code: no qubit is in more than two checks of one type."""
        return all(
            len(touching) <= 2
            for checks in (self.x_checks, self.z_checks)
            for touching in gf2.transpose(checks, self.n)
        )

    def with_distance_and_logicals(self, distance: int) -> "CssCode":
        """Return a copy of the code with its distance and its logicals filled in, ready to be stored."""
        return replace(self, distance=distance, known_logicals=self.logicals)

    @property
    def parameters(self) -> str:
        """The text "[[n,k,d]]", or "[[n,k]]" if the distance is not known."""
        return f"[[{self.n},{self.k}{f',{self.distance}' if self.distance else ''}]]"


@dataclass(frozen=True, kw_only=True)
class IdleCode(CssCode):
    """The code that a circuit forms while its data qubits idle.

    Its qubits are the circuit's slots in the idle windows. Each check holds the slots where an error fires
    one detector, and each logical holds the slots where an error flips one observable. The circuit may have
    gauge qubits, which no observable reads. So the constructor checks only the size and the supports, and `k`
    is the number of logicals given, not n less the rank of the checks.
    """

    family: str = "circuit"

    def __post_init__(self) -> None:
        check_size(self.n)
        for what, supports in (("check", self.checks), ("logical", self.logicals[0] + self.logicals[1])):
            self._check_supports(what, supports)

    @cached_property
    def k(self) -> int:
        return len(self.logicals[0])

    @property
    def parameters(self) -> str:
        return f"(distance {self.distance} in its idle windows)"


def code_of_errors(
    symptoms: Sequence[Collection[int]], observables: int, orders: tuple[int, int] | None = None
) -> IdleCode:
    """Return a code whose qubits are a circuit's errors, so that its logical operators can be enumerated.

    The code has the same checks and logicals for X as for Z. So in either class, its logical operators are
    the sets of errors that flip an observable and fire no detector.

    Args:
        symptoms: For each error, what it flips. The observables are numbered first, and then the detectors.
        observables: The number of observables.
        orders: The orders of a BB code's two shifts, if the errors come in consecutive blocks that have one
            error for each cell, so that the translations permute each block.
    """
    rows: dict[int, list[int]] = {}
    for error, symptom in enumerate(symptoms):
        for bit in symptom:
            rows.setdefault(bit, []).append(error)
    checks = tuple(tuple(rows[bit]) for bit in sorted(rows) if bit >= observables)
    logicals = tuple(tuple(rows[bit]) for bit in sorted(rows) if bit < observables)
    return IdleCode(
        name="the circuit",
        n=len(symptoms),
        x_checks=checks,
        z_checks=checks,
        known_logicals=(logicals, logicals),
        orders=orders,
    )
