"""The error budget: how much each qubit, coupler and kind of error adds to the circuit score."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from chameleon_cli.compiler.score.circuit_scorer import PlacedCircuit
from chameleon_cli.frames.contents import Placement
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.summary import LITTLE_GAIN
from chameleon_cli.support.qubits import coupler_name
from chameleon_cli.support.summary import Line, Printable, Summary, TextTable

ERROR_KINDS = {
    "two_qubit": "two-qubit gates",
    "idle": "waiting",
    "readout": "readout",
    "one_qubit": "one-qubit gates",
    "reset": "reset",
    "start": "start of a shot",
}
"""The key of each kind of error in a budget, and its name in a summary."""
_BUDGETED_AS = {"idle_x": "idle", "idle_y": "idle", "idle_z": "idle"}
"""The kinds of noise parameter that a budget merges into one kind of error."""
_PARTS_SHOWN = 12
_REPAIRS_SHOWN = 5
"""A summary lists this many of the largest parts, and any others among this many of the best repairs."""


@dataclass(frozen=True, kw_only=True)
class Part:
    """One kind of error on one qubit or coupler.

    Attributes:
        id: The qubit's id, or the coupler's as "a-b".
        kind: A key of ERROR_KINDS.
        share: The part's fraction of the budget. See `Budget`.
        saving: The fraction by which the failure rate would fall if the part were as good as the chip's
            median. It is 0 for a part that is already that good, and None in the budget that `compile`
            returns.
    """

    id: str
    kind: str
    share: float
    saving: float | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class Budget(Printable):
    """The errors that limit a logical qubit.

    A *part* is one kind of error on one qubit or coupler. Its *share* is how far the circuit score would fall
    if that part alone were perfect, scaled so that the shares add up to 1.

    Attributes:
        kinds: The share of "two_qubit", "idle", "readout", "one_qubit" and "reset" errors, largest first.
            A memory of a given length also has "start".
        parts: Each part's `id`, `kind` and `share`, largest first. Its `saving` is the fraction of failures
            that would be avoided if the part were as good as the chip's median.
        frame_saves: The fraction of the undeformed circuit score that this frame removes.
        any_frame_saves_at_most: A bound on that fraction for any frame. It supposes that every qubit could
            give its lower rate to both classes at once.
        repairs_change_frame: Whether the largest savings allow for choosing the frame again after the repair.

    >>> import chameleon_cli as chameleon
    >>> budget = chameleon.error_budget(chameleon.compile("willow", code="surface:7"))
    >>> sorted(budget.kinds)[:2], round(sum(part.share for part in budget.parts), 6)
    (['idle', 'one_qubit'], 1.0)
    """

    kinds: dict[str, float]
    parts: list[Part]
    frame_saves: float
    any_frame_saves_at_most: float
    warnings: tuple[str, ...] = ()
    repairs_change_frame: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Return the budget as `inspect --budget --json` prints it under the key `budget`."""
        return {key: value for key, value in asdict(self).items() if key != "warnings"}

    def headline(self) -> Summary:
        """Return one line that names the three largest kinds of error and the largest part."""
        kinds = ", ".join(f"{ERROR_KINDS[kind]} {share:.0%}" for kind, share in list(self.kinds.items())[:3])
        return [Line(f"Error budget: {kinds}; the largest part is {self._describe(self.parts[0])}.")]

    def shown_parts(self) -> list[Part]:
        """Return the parts with the largest shares, and any others among the best repairs."""
        best_repairs = sorted(self.parts, key=lambda part: -(part.saving or 0))[:_REPAIRS_SHOWN]
        return [
            part
            for rank, part in enumerate(self.parts)
            if rank < _PARTS_SHOWN or (part.saving and part in best_repairs)
        ]

    def summary(self) -> Summary:
        """Return the tables of kinds and parts, and how much a frame can save."""
        parts = [
            (
                part.id,
                ERROR_KINDS[part.kind],
                f"{part.share:.1%}",
                f"{part.saving:.1%}" if part.saving else "-",
            )
            for part in self.shown_parts()
        ]
        effect = f"lowers it by {self.frame_saves:.0%}" if self.frame_saves >= 0 else "raises it"
        return [
            Line("Error budget: shares of the logical error rate, estimated by the circuit score", "bold"),
            TextTable(
                ("kind of error", "share"),
                [(ERROR_KINDS[kind], f"{share:.1%}") for kind, share in self.kinds.items()],
            ),
            Line(),
            TextTable(("qubit or coupler", "kind of error", "share", "a repair saves"), parts, left=2),
            Line(
                "A repair makes the part as good as the chip's median"
                + (
                    ", and then chooses the frame again."
                    if self.repairs_change_frame
                    else ", and keeps the frame."
                ),
                "dim",
            ),
            Line(),
            Line(
                f"A frame can lower the circuit score here by at most {self.any_frame_saves_at_most:.0%}; "
                f"this one {effect}."
            ),
            *self._little_to_offer(),
        ]

    def _little_to_offer(self) -> Summary:
        """Return a line that says so if the frame saves little, and otherwise no lines."""
        if self.frame_saves >= LITTLE_GAIN:
            return []
        return [
            Line(f"A frame has little to offer here: it lowers the circuit score by under {LITTLE_GAIN:.0%}.")
        ]

    @staticmethod
    def _describe(part: Part) -> str:
        """Return a part's name with its share, as in "readout on qubit 7 (12%)"."""
        what = (
            f"coupler {part.id}"
            if part.kind == "two_qubit"
            else f"{ERROR_KINDS[part.kind]} on qubit {part.id}"
        )
        return f"{what} ({part.share:.0%})"


def parts_of(placed: PlacedCircuit, placement: Placement) -> tuple[list[tuple[str, str]], np.ndarray]:
    """Return the (id, kind) of each part of a budget, and the index of the part of each noise parameter."""
    ids = placement.qubit_map
    numbers: dict[tuple[str, str], int] = {}
    part_of = []
    for kind, qubits in placed.scorer.parameters.described():
        name = coupler_name(*(ids[qubit] for qubit in qubits)) if kind == "two_qubit" else ids[qubits[0]]
        part_of.append(numbers.setdefault((name, _BUDGETED_AS.get(kind, kind)), len(numbers)))
    return list(numbers), np.array(part_of)


def budget_of(placed: PlacedCircuit, placement: Placement, gates: np.ndarray, objective: Objective) -> Budget:
    """Return a frame's error budget, without the savings of repairs.

    Unless the objective is a single class, the shares are of the sum of both classes. The sum is used even if
    the objective is the worse class, because a good frame leaves the two classes level.
    """
    weights = np.array([objective != Objective.Z, objective != Objective.X], float)
    names, part_of = parts_of(placed, placement)
    amounts = dict(zip(names, placed.savings(gates, weights, part_of).tolist(), strict=True))
    total = sum(amounts.values()) or 1.0
    parts = [Part(id=name, kind=kind, share=amount / total) for (name, kind), amount in amounts.items()]
    kinds = {kind: sum(part.share for part in parts if part.kind == kind) for kind in ERROR_KINDS}
    if not kinds["start"]:
        del kinds["start"]
        parts = [part for part in parts if part.kind != "start"]
    undeformed = objective.of(*placed.scores(0 * gates)) or 1.0
    lowest_possible = objective.of(*placed.scores_under(placed.least_link_hazards()))
    return Budget(
        kinds=dict(sorted(kinds.items(), key=lambda item: -item[1])),
        parts=sorted(parts, key=lambda part: -part.share),
        frame_saves=1 - objective.of(*placed.scores(gates)) / undeformed,
        any_frame_saves_at_most=1 - lowest_possible / undeformed,
    )
