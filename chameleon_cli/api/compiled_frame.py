"""`CompiledFrame`, the result of `compile`: a frame, with the findings and warnings of its compilation."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.compiler.deployed_frame import Decision
from chameleon_cli.compiler.distances import DistanceResult
from chameleon_cli.compiler.score.budget import Budget
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.summary import frame_summary
from chameleon_cli.support.records import as_plain_json
from chameleon_cli.support.summary import Line, Summary, TextTable, format_rate

if TYPE_CHECKING:
    from chameleon_cli.compiler.refinement import Refinement
    from chameleon_cli.simulation.cdsc import Selection


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The wall-clock time of each stage of a compilation. The last proves a lower bound on the score."""

    load_seconds: float
    search_seconds: float
    certificate_seconds: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CompiledFrame(Frame):
    """What `compile` returns: a `Frame`, and some findings that the frame file leaves out.

    Attributes:
        placements_considered: How many placements on the chip were compared.
        previous: If a deployed frame was given: the `action` taken (first, kept, updated or moved) and the
            `reason`.
        budget: The error budget, if the frame was chosen on the score of its whole circuit.
        refinement: With `refine`: how many gates it `changed`, and the measured `gain`, with its interval
            from `low` to `high`.
        distances: With `code="surface"`: the best patch of each distance, best first. Each has its `code`,
            whether it is `adapted`, its `score` and its failures `per_round`.
        timing: The seconds that each stage took.
        warnings: What the command would have printed as warnings.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("willow", code="surface:5")
    >>> again = chameleon.compile("willow", code="surface:5", previous=frame)
    >>> frame.placements_considered, again.previous.action
    (20, 'kept')
    """

    source: Device
    placements_considered: int
    timing: Timing
    previous: Decision | None
    budget: Budget | None
    cdsc: "Selection | None"
    refinement: "Refinement | None"
    warnings: tuple[str, ...]
    distances: tuple[DistanceResult, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the document of `compile --json`: the frame file's keys, and the findings."""
        extras: dict[str, Any] = {
            "timing": asdict(self.timing),
            "placements_considered": self.placements_considered,
            "excluded": [{"id": qubit, "reason": reason} for qubit, reason in self.source.excluded.items()],
        }
        if self.cdsc:
            extras["cdsc"] = {key: value for key, value in asdict(self.cdsc).items() if key != "gates"}
        if self.refinement:
            extras["refinement"] = asdict(self.refinement)
        if self.distances:
            extras["distances"] = list(map(asdict, self.distances))
        if self.previous:
            extras["previous"] = {"changed": self.previous.changed, **asdict(self.previous)}
        return super().to_dict() | dict(as_plain_json(extras))

    def summary(self) -> Summary:
        """Return the lines and tables that `compile` prints."""
        parts = frame_summary(self, self.source.name, self.placements_considered, is_brief=True)
        if self.previous:
            parts.insert(1, Line(str(self.previous), "bold"))
        parts += [Line(), *self.budget.headline()] if self.budget else []
        if self.distances:
            rows = [
                (
                    each.code,
                    "adapted" if each.adapted else "intact",
                    format_rate(each.per_round) if each.is_rate else "not counted",
                )
                for each in self.distances
            ]
            parts += [Line(), TextTable(("best first", "patch", "failures a round"), rows, left=2)]
        if self.cdsc:
            parts.append(
                Line(
                    f"Chosen from {self.cdsc.candidates} random frames on {self.cdsc.selection_shots:,} "
                    "shots each. On fresh shots it fails at:"
                )
            )
            parts += [Line(f"  {kind.description}: {each}") for kind, each in self.cdsc.measured.items()]
        return [*parts, Line(str(self.refinement), "bold")] if self.refinement else parts
