"""Which decoder suits a memory, and building it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.simulation.decoders.belief_propagation import (
    MOST_DETECTORS,
    BeliefPropagation,
    Staged,
    load_propagation_kernels,
)
from chameleon_cli.simulation.decoders.color import Chromobius, chromobius_corrects
from chameleon_cli.simulation.decoders.general import BpOsd, Tesseract
from chameleon_cli.simulation.decoders.interface import Decoder
from chameleon_cli.simulation.decoders.matching import Matching, load_matching
from chameleon_cli.simulation.decoders.sinter_adapter import SinterAdapter, UserDecoder
from chameleon_cli.simulation.detector_error_model import DetectorErrorModel
from chameleon_cli.simulation.mechanisms import ErrorMechanisms
from chameleon_cli.simulation.sampler import load_sampling_kernels
from chameleon_cli.support.errors import ChameleonError, require_choice


class Traits(NamedTuple):
    """What sets one decoder apart.

    Attributes:
        algorithm: matching, chromobius, bposd or tesseract; or sinter, for a user's own.
        per_fault, per_detector: Each fault of a shot takes about `per_fault` microseconds to decode, and
            `per_detector` more for each detector. These size the seeded chunks, so they must not change.
        shots_a_minute: About how many shots two cores decode in a minute, with one error in each.
        reads_both_classes: Whether it can use that a Y error sets off both types of check.
        is_in_lanes: Whether it is our own BP+OSD, which decodes several shots at once.
        is_min_sum: Whether it passes messages by min-sum, and not by the paper's product-sum.
        sorts_columns: Whether it visits the columns as the paper's authors do: by their detectors.
        is_staged: Whether it tries one type of check alone first.
    """

    algorithm: str
    per_fault: float = 0.0
    per_detector: float = 0.0
    shots_a_minute: int = 40_000
    reads_both_classes: bool = True
    is_in_lanes: bool = False
    is_min_sum: bool = False
    sorts_columns: bool = False
    is_staged: bool = False


_LDPC = Traits("bposd", per_detector=2.0)
_LANES = Traits("bposd", per_detector=0.5, shots_a_minute=10_000_000, is_in_lanes=True)
_FOREIGN = Traits("sinter", per_fault=1.0, per_detector=0.1)
DECODERS = {
    "matching": Traits("matching", per_fault=0.3, shots_a_minute=300_000_000, reads_both_classes=False),
    "correlated": Traits("matching", per_fault=1.0, shots_a_minute=120_000_000),
    "chromobius": Traits("chromobius", per_fault=2.0, shots_a_minute=90_000_000, reads_both_classes=False),
    "bposd": _LDPC,
    "bposd-paper": _LDPC._replace(sorts_columns=True),
    "bposd-paper-fast": _LANES._replace(sorts_columns=True),
    "bposd-split": _LDPC._replace(reads_both_classes=False),
    "bposd-split-fast": _LANES._replace(reads_both_classes=False),
    "bposd-fast": _LANES._replace(is_min_sum=True, shots_a_minute=30_000_000),
    "bposd-staged": _LANES._replace(is_min_sum=True, is_staged=True),
    "tesseract": Traits("tesseract", per_detector=0.1, shots_a_minute=8_000_000),
}
_ALIASES = {
    "pymatching": "matching",
    "pymatching-correlated": "correlated",
    "mwpm": "matching",
    "bp+osd": "bposd",
}
PAPER_BP_ITERATIONS = 1000
PAPER_OSD_ORDER = 7
_FAST_BP_ITERATIONS = 30
_MIN_DISTANCE_TO_STAGE = 5
"""At a lower circuit distance, BP on one type of check often converges to a wrong answer that the other type
would have ruled out. On bb18's circuit, two stages fail a quarter more often than one."""


def decoder_named(name: str) -> str:
    """Return the key in DECODERS for a name that a user gave, or refuse the name."""
    name = _ALIASES.get(name, name)
    require_choice("decoder", name, DECODERS)
    return name


def has_tesseract() -> bool:
    return find_spec("tesseract_decoder") is not None


@dataclass(frozen=True, kw_only=True)
class DecoderChoice:
    """A decoder by its name in DECODERS, with the settings that only BP+OSD reads; or a `user_decoder`."""

    name: str
    bp_iterations: int = PAPER_BP_ITERATIONS
    osd_order: int = PAPER_OSD_ORDER
    user_decoder: UserDecoder | None = None

    @property
    def traits(self) -> Traits:
        return _FOREIGN if self.user_decoder else DECODERS[self.name]

    def description(self) -> dict[str, object]:
        """Return everything about the decoder that its counts depend on."""
        settings = {"name": self.name, "bp_iterations": self.bp_iterations, "osd_order": self.osd_order}
        return settings | ({"fingerprint": self.user_decoder.fingerprint} if self.user_decoder else {})

    @property
    def is_slow(self) -> bool:
        """Such a decoder gets fewer shots by default."""
        return self.traits.algorithm in ("bposd", "tesseract")

    @classmethod
    def for_experiment(
        cls,
        experiment: MemoryExperiment,
        name: str | UserDecoder | None = None,
        bp_iterations: int | None = None,
        osd_order: int | None = None,
    ) -> "DecoderChoice":
        """Scripts that give a BP option and no name were written for `bposd`, and get it."""
        if isinstance(name, UserDecoder):
            return cls(name=name.name, user_decoder=name)
        code = experiment.code
        name = None if name is None else decoder_named(name)
        # Hook errors can rule out matching or Chromobius, so a code that suits those is checked again.
        hooks_may_spoil_decoder = (
            code.schedule and experiment.noise.has_gates and (code.colors or code.is_matchable())
        )
        suited = (
            _suited_to_circuit(experiment)
            if experiment.circuits.is_read or hooks_may_spoil_decoder
            else _suited_to_code(experiment)
        )
        usual = next(suited)
        if name is None:
            name = "bposd" if usual == "bposd-fast" and (bp_iterations, osd_order) != (None, None) else usual
        traits = DECODERS[name]
        wanted = traits.algorithm
        if wanted in ("matching", "chromobius") and wanted != usual and wanted not in suited:
            cause = (
                f"{code.name} has errors that set off more than two checks of a type, so it cannot be matched"
                if wanted == "matching"
                else f"Chromobius needs a colour code with its colours marked, and {code.name} is not one"
            )
            raise ChameleonError(f"{cause}; use --decoder {usual}")
        if name == "tesseract" and not has_tesseract():
            raise ChameleonError(
                '--decoder tesseract is not installed; add the extra with pip install ".[tesseract]"'
            )
        if wanted != "bposd":
            return cls(name=name)
        return cls(
            name=name,
            bp_iterations=bp_iterations
            or (_FAST_BP_ITERATIONS if traits.is_min_sum else PAPER_BP_ITERATIONS),
            osd_order=PAPER_OSD_ORDER if osd_order is None else osd_order,
        )

    def load_kernels(self) -> None:
        """All that sampling with this decoder needs, before the workers are forked."""
        load_sampling_kernels()
        if self.traits.algorithm == "matching":
            load_matching()
        if self.traits.is_in_lanes:
            load_propagation_kernels(min_sum=self.traits.is_min_sum)

    def build(self, error_model: DetectorErrorModel, priors: np.ndarray) -> Decoder:
        """The decoder itself. `priors` has each column's probability."""
        traits = self.traits
        if self.user_decoder:
            return SinterAdapter(self.user_decoder, error_model, priors)
        if traits.algorithm == "matching":
            return Matching(error_model, priors, correlated=traits.reads_both_classes)
        if traits.algorithm == "chromobius":
            return Chromobius(error_model, priors)
        if traits.algorithm == "tesseract":
            return Tesseract(error_model, priors)
        if traits.sorts_columns:
            # A serial schedule depends on the order of the columns. The authors' is stim's, by detectors.
            detectors = list(map(sorted, error_model.fired))
            order = sorted(range(len(detectors)), key=detectors.__getitem__)
            error_model = replace(error_model, parts=[error_model.parts[column] for column in order])
            priors = priors[order]
        is_ours = traits.is_in_lanes and len(error_model.detectors) <= MOST_DETECTORS
        kind = BeliefPropagation if is_ours else BpOsd
        decoder = kind(
            error_model,
            priors,
            iterations=self.bp_iterations,
            order=self.osd_order,
            min_sum=traits.is_min_sum,
        )
        return Staged(error_model, priors, decoder, self.bp_iterations) if traits.is_staged else decoder


def _suited_to_code(experiment: MemoryExperiment) -> Iterator[str]:
    """The decoders that can be used, best first."""
    yield from ["chromobius"] * bool(experiment.code.colors) + ["matching"] * experiment.code.is_matchable()
    yield from _general_decoders(experiment)


def _general_decoders(experiment: MemoryExperiment) -> Iterator[str]:
    """Yield the decoders that suit any memory, best first."""
    schedule = experiment.code.schedule if experiment.noise.has_gates else None
    if schedule and min(schedule.x_distance, schedule.z_distance) >= _MIN_DISTANCE_TO_STAGE:
        yield "bposd-staged"
    yield "bposd-fast"


def _suited_to_circuit(experiment: MemoryExperiment) -> Iterator[str]:
    none = np.zeros(experiment.code.n, int)
    own = (ErrorMechanisms.from_memory(experiment.memory(kind), own_only=True) for kind in experiment.classes)
    models = [DetectorErrorModel.from_mechanisms(each, both_classes=False) for each in own]
    is_graph = all(len(detectors) <= 2 for each in models for parts in each.parts for detectors, _ in parts)
    if is_graph:
        yield "matching"
    if all(chromobius_corrects(each, each.priors(none)) for each in models):
        yield "chromobius"
    if (
        not is_graph
        and experiment.code.is_matchable()
        and all(each.as_edges() is not None for each in models)
    ):
        yield "matching"
    yield from _general_decoders(experiment)
