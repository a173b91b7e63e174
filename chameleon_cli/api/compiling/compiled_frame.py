"""A frame, with what its compilation found on the way and what its user should know."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from chameleon_cli.api.compiling.distances import Contender
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.memory.from_frame import assumptions, hopeful_waits
from chameleon_cli.compiler.previous import Decision
from chameleon_cli.compiler.score.budget import Budget
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.wording import frame_summary
from chameleon_cli.support.errors import counted, listing
from chameleon_cli.support.progress import Doubt, Warnings
from chameleon_cli.support.qubits import coupler_name
from chameleon_cli.support.records import plain
from chameleon_cli.support.summary import Line, Summary, TextTable, rate

if TYPE_CHECKING:
    from chameleon_cli.simulation.tuning.cdsc import Selection


@dataclass(frozen=True, kw_only=True)
class Timing:
    """What each stage of a compilation took."""

    load_seconds: float
    search_seconds: float
    certificate_seconds: float


@dataclass(frozen=True, kw_only=True)
class Refinement:
    """What refining on the decoder found.

    `gain` is the share of the starting frame's failures that the best one found avoids on fresh shots, from
    `low` to `high`. It is None if no other frame looked better. `changed` counts the gates that were kept.
    """

    decoder: str
    noise: str
    shots: int
    changed: int
    gain: float | None
    low: float | None
    high: float | None

    def __str__(self) -> str:
        title = f"Refined with {self.decoder} under {self.noise} noise, on {self.shots:,} shots"
        if self.gain is None or self.low is None or self.high is None:
            return f"{title}: no better frame was found."
        interval = f"[{self.low:+.1%}, {self.high:+.1%}]"
        gain = f"{self.gain:+.1%} {interval} per shot over the unrefined frame, on fresh shots"
        if self.changed:
            return f"{title}: changing {counted(self.changed, 'gate')} gains {gain}."
        return f"{title}: the best change gains {gain}, too little to keep."


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CompiledFrame(Frame):
    """What `compile` returns: a `Frame`, and what the frame file leaves out.

    Attributes:
        placements_considered: How many places on the chip were compared.
        previous: With a deployed frame, the `action` taken (first, kept, updated or moved) and the `reason`.
        budget: The error budget, if the frame was chosen on the circuit score.
        refinement: With `refine`, how many gates it `changed`, and the measured `gain`, `low` to `high`.
        distances: With `code="surface"`, each distance's best `code`, `adapted`, `score` and `per_round`,
            best first.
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
    refinement: Refinement | None
    warnings: tuple[str, ...]
    distances: tuple[Contender, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The document of `compile --json`: the frame file's keys, and more."""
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
        return super().to_dict() | dict(plain(extras))

    def summary(self) -> Summary:
        parts = frame_summary(self, self.source.name, self.placements_considered, is_brief=True)
        if self.previous:
            parts.insert(1, Line(str(self.previous), "bold"))
        parts += [Line(), *self.budget.headline()] if self.budget else []
        if self.distances:
            rows = [
                (
                    each.code,
                    "adapted" if each.adapted else "intact",
                    rate(each.per_round) if each.is_rate else "not counted",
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


def warn_of(frame: Frame, target: Target, warn: Warnings) -> None:
    device = target.device
    placement = frame.placement
    options = frame.options
    score = frame.score
    warn(*device.notes)
    if device.excluded:
        reasons = listing(f"{qubit} ({why})" for qubit, why in device.excluded.items())
        warn(f"{counted(len(device.excluded), 'qubit')} left out: {reasons}")
    if couplers := [coupler_name(*pair) for pair in placement.uncalibrated_couplers]:
        warn(f"the patch uses {counted(len(couplers), 'uncalibrated coupler')}: {', '.join(couplers)}")
    if placement.ancillas and device.positions and device.couplers is None:
        warn("the calibration lists no couplers, so neighbouring qubits are taken to be coupled")
    if options.model == "device":
        warn(*assumptions(device, target.circuits, placement, target.drops_resets))
    if options.is_idle_only and options.decoupling == "none":
        warn(*hopeful_waits(device))
    if options.model == "circuit" and target.errors.scorer.contributions.added and options.method == "anneal":
        warn(_about_layers(options.added_layers or 0))
    if target.drops_resets and (qubits := target.circuits.undroppable_resets):
        warn(
            f"the chip has no reset, and those of qubit {listing(qubits, 5)} follow no measurement, so they "
            "cannot be dropped; the frame can be simulated, but not exported as a program"
        )
    is_simulated = frame.estimate and frame.estimate.is_simulated
    if (
        options.decoder
        and frame.estimate
        and not (is_simulated or options.refined_under or options.candidates)
    ):
        warn(
            f"--decoder {options.decoder} has no effect on this frame: the circuit is too large, or its "
            "failures too rare, to simulate in a compile"
        )
    if frame.between_gates and options.has_no_search and not target.has_long_waits_at(placement):
        warn(
            Doubt(
                "no wait between gates is long on these qubits, so the gates of between_gates are not played"
            )
        )
    if options.operators == "sampled":
        warn("the LUT is sampled and may be incomplete; the scores and the bound cover only its operators")
    if (
        options.prove
        and options.method == "anneal"
        and not (score.optimal or score.margin_kept_binary or frame.device_score)
    ):
        warn(
            "optimality was not proved; the bound given still holds, and a longer --time-limit may tighten it"
        )


def _about_layers(added: int) -> str:
    lack = "some waits have no one-qubit layer beside them"
    if added:
        return f"{lack}, so the frame adds {counted(added, 'layer')}, whose errors are counted"
    return f"{lack}, and adding one would cost more than a frame gains, so those waits are left alone"
