"""The table of decoders, the choice of one for a memory, and building it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.simulation.decoders.belief_propagation import (
    MAX_DETECTORS,
    BeliefPropagation,
    Staged,
    load_propagation_kernels,
)
from chameleon_cli.simulation.decoders.color import Chromobius, chromobius_corrects
from chameleon_cli.simulation.decoders.interface import Decoder
from chameleon_cli.simulation.decoders.ldpc_and_tesseract import BpOsd, Tesseract
from chameleon_cli.simulation.decoders.matching import Matching, load_matching
from chameleon_cli.simulation.decoders.sinter_adapter import SinterAdapter, UserDecoder
from chameleon_cli.simulation.detector_error_model import DetectorErrorModel
from chameleon_cli.simulation.mechanisms import ErrorMechanisms
from chameleon_cli.simulation.sampler import load_sampling_kernels
from chameleon_cli.support.errors import ChameleonError, require_choice


class Traits(NamedTuple):
    """The properties of one decoder.

    Attributes:
        algorithm: "matching", "chromobius", "bposd" or "tesseract"; or "sinter" for a user's own decoder.
        per_fault, per_detector: Each fault of a shot takes about `per_fault` microseconds to decode, plus
            `per_detector` for each detector. These size the seeded chunks, so they must not change.
        shots_a_minute: About how many shots two cores decode in a minute, with one error in each. This sets
            the default budget of --refine.
        reads_both_classes: Whether the decoder reads both types of check, which a Y error sets off together.
        is_in_lanes: Whether this is our own BP+OSD, which decodes several shots at once in vector lanes.
        is_min_sum: Whether belief propagation (BP) uses min-sum, instead of the paper's product-sum.
        sorts_columns: Whether BP visits the columns sorted by their detectors, as in the paper's own runs.
        is_staged: Whether the decoder first tries one type of check alone.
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


_LDPC_BPOSD = Traits("bposd", per_detector=2.0)
_OWN_BPOSD = Traits("bposd", per_detector=0.5, shots_a_minute=10_000_000, is_in_lanes=True)
_USER_DECODER = Traits("sinter", per_fault=1.0, per_detector=0.1)
DECODERS = {
    "matching": Traits("matching", per_fault=0.3, shots_a_minute=300_000_000, reads_both_classes=False),
    "correlated": Traits("matching", per_fault=1.0, shots_a_minute=120_000_000),
    "chromobius": Traits("chromobius", per_fault=2.0, shots_a_minute=90_000_000, reads_both_classes=False),
    "bposd": _LDPC_BPOSD,
    "bposd-paper": _LDPC_BPOSD._replace(sorts_columns=True),
    "bposd-paper-fast": _OWN_BPOSD._replace(sorts_columns=True),
    "bposd-split": _LDPC_BPOSD._replace(reads_both_classes=False),
    "bposd-split-fast": _OWN_BPOSD._replace(reads_both_classes=False),
    "bposd-fast": _OWN_BPOSD._replace(is_min_sum=True, shots_a_minute=30_000_000),
    "bposd-staged": _OWN_BPOSD._replace(is_min_sum=True, is_staged=True),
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
"""The circuit distance from which `bposd-staged` is the default. Below it, BP on one type of check often
converges to a wrong answer that the other type would have ruled out. On bb18's circuit, for example, two
stages fail more often than one."""


def decoder_named(name: str) -> str:
    """Return the key in DECODERS for a name that a user gave, or refuse the name."""
    name = _ALIASES.get(name, name)
    require_choice("decoder", name, DECODERS)
    return name


def has_tesseract() -> bool:
    """Return whether the optional Tesseract decoder is installed."""
    return find_spec("tesseract_decoder") is not None


@dataclass(frozen=True, kw_only=True)
class DecoderChoice:
    """Which decoder to use. Unlike a decoder itself, this can be sent to workers, which then `build` it.

    Attributes:
        name: A key of DECODERS, or the name of the `user_decoder`.
        bp_iterations, osd_order: The settings of BP+OSD, which other decoders ignore.
        user_decoder: A user's own `sinter.Decoder`, if one was given.
    """

    name: str
    bp_iterations: int = PAPER_BP_ITERATIONS
    osd_order: int = PAPER_OSD_ORDER
    user_decoder: UserDecoder | None = None

    @property
    def traits(self) -> Traits:
        return _USER_DECODER if self.user_decoder else DECODERS[self.name]

    def description(self) -> dict[str, object]:
        """Return everything about the decoder that its counts depend on."""
        settings = {"name": self.name, "bp_iterations": self.bp_iterations, "osd_order": self.osd_order}
        return settings | ({"fingerprint": self.user_decoder.fingerprint} if self.user_decoder else {})

    @property
    def is_slow(self) -> bool:
        """Whether this is BP+OSD or Tesseract, which get fewer shots by default."""
        return self.traits.algorithm in ("bposd", "tesseract")

    @classmethod
    def for_experiment(
        cls,
        experiment: MemoryExperiment,
        name: str | UserDecoder | None = None,
        bp_iterations: int | None = None,
        osd_order: int | None = None,
    ) -> "DecoderChoice":
        """Return the requested decoder, or else the default. Refuse one that cannot decode the memory.

        Args:
            experiment: The memory to decode.
            name: A decoder's name, a user's own decoder, or None for the default.
            bp_iterations, osd_order: The settings of BP+OSD, or None for the decoder's defaults.
        """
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
            if experiment.circuits.is_code_inferred or hooks_may_spoil_decoder
            else _suited_to_code(experiment)
        )
        default = next(suited)
        if name is None:
            # A script that gives a BP setting and no decoder was written when `bposd` was the default.
            has_bp_setting = (bp_iterations, osd_order) != (None, None)
            name = "bposd" if default == "bposd-fast" and has_bp_setting else default
        traits = DECODERS[name]
        algorithm = traits.algorithm
        if algorithm in ("matching", "chromobius") and algorithm != default and algorithm not in suited:
            cause = (
                f"{code.name} has errors that set off more than two checks of a type, so it cannot be matched"
                if algorithm == "matching"
                else f"Chromobius needs a colour code with its colours marked, and {code.name} is not one"
            )
            raise ChameleonError(f"{cause}; use --decoder {default}")
        if name == "tesseract" and not has_tesseract():
            raise ChameleonError(
                '--decoder tesseract is not installed; add the extra with pip install ".[tesseract]"'
            )
        if algorithm != "bposd":
            return cls(name=name)
        return cls(
            name=name,
            bp_iterations=bp_iterations
            or (_FAST_BP_ITERATIONS if traits.is_min_sum else PAPER_BP_ITERATIONS),
            osd_order=PAPER_OSD_ORDER if osd_order is None else osd_order,
        )

    def load_kernels(self) -> None:
        """Load the compiled code that sampling with this decoder needs. Call it before forking workers."""
        load_sampling_kernels()
        if self.traits.algorithm == "matching":
            load_matching()
        if self.traits.is_in_lanes:
            load_propagation_kernels(min_sum=self.traits.is_min_sum)

    def build(self, error_model: DetectorErrorModel, priors: np.ndarray) -> Decoder:
        """Return the decoder itself, for a model whose columns have the probabilities `priors`."""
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
            # Serial BP depends on the order of the columns. The paper used stim's order: by detectors.
            detectors = list(map(sorted, error_model.fired))
            order = sorted(range(len(detectors)), key=detectors.__getitem__)
            error_model = replace(error_model, parts=[error_model.parts[column] for column in order])
            priors = priors[order]
        is_ours = traits.is_in_lanes and len(error_model.detectors) <= MAX_DETECTORS
        decoder_class = BeliefPropagation if is_ours else BpOsd
        decoder = decoder_class(
            error_model,
            priors,
            iterations=self.bp_iterations,
            order=self.osd_order,
            min_sum=traits.is_min_sum,
        )
        return Staged(error_model, priors, decoder, self.bp_iterations) if traits.is_staged else decoder


def _suited_to_code(experiment: MemoryExperiment) -> Iterator[str]:
    """Yield the names of the decoders that can be used, best first, judging by the code alone."""
    if experiment.code.colors:
        yield "chromobius"
    if experiment.code.is_matchable():
        yield "matching"
    yield from _general_decoders(experiment)


def _general_decoders(experiment: MemoryExperiment) -> Iterator[str]:
    """Yield the decoders that suit any memory, best first."""
    schedule = experiment.code.schedule if experiment.noise.has_gates else None
    if schedule and min(schedule.x_distance, schedule.z_distance) >= _MIN_DISTANCE_TO_STAGE:
        yield "bposd-staged"
    yield "bposd-fast"


def _suited_to_circuit(experiment: MemoryExperiment) -> Iterator[str]:
    """Yield the names of the decoders that can be used, best first, judging by the circuit's own errors."""
    identity = np.zeros(experiment.code.n, int)
    mechanisms = (
        ErrorMechanisms.from_memory(experiment.for_class(kind), own_only=True) for kind in experiment.classes
    )
    models = [DetectorErrorModel.from_mechanisms(each, both_classes=False) for each in mechanisms]
    is_graph = all(len(detectors) <= 2 for each in models for parts in each.parts for detectors, _ in parts)
    if is_graph:
        yield "matching"
    if all(chromobius_corrects(each, each.priors(identity)) for each in models):
        yield "chromobius"
    if (
        not is_graph
        and experiment.code.is_matchable()
        and all(each.as_edges() is not None for each in models)
    ):
        yield "matching"
    yield from _general_decoders(experiment)
