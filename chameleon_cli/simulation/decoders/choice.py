"""Which decoder suits a memory, and building it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.util import find_spec

import numpy as np

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.simulation.decoders.color import Chromobius, chromobius_corrects
from chameleon_cli.simulation.decoders.general import BpOsd, Tesseract
from chameleon_cli.simulation.decoders.interface import Decoder
from chameleon_cli.simulation.decoders.matching import Matching, load_matching
from chameleon_cli.simulation.decoders.propagation import (
    MOST_DETECTORS,
    BeliefPropagation,
    load_propagation_kernels,
)
from chameleon_cli.simulation.shots.detector_error_model import DetectorErrorModel
from chameleon_cli.simulation.shots.mechanisms import ErrorMechanisms
from chameleon_cli.simulation.shots.sampling import load_sampling_kernels
from chameleon_cli.support.errors import ChameleonError, require_choice

DECODERS = (
    "matching",
    "correlated",
    "chromobius",
    "bposd",
    "bposd-paper",
    "bposd-paper-fast",
    "bposd-split",
    "bposd-split-fast",
    "bposd-fast",
    "tesseract",
)
_ALIASES = {
    "pymatching": "matching",
    "pymatching-correlated": "correlated",
    "mwpm": "matching",
    "bp+osd": "bposd",
}
PAPER_BP_ITERATIONS = 1000
PAPER_OSD_ORDER = 7
_FAST_BP_ITERATIONS = 30


def has_tesseract() -> bool:
    return find_spec("tesseract_decoder") is not None


@dataclass(frozen=True, kw_only=True)
class DecoderChoice:
    name: str
    bp_iterations: int = PAPER_BP_ITERATIONS
    osd_order: int = PAPER_OSD_ORDER

    @property
    def is_bposd(self) -> bool:
        return self.name.startswith("bposd")

    @property
    def is_in_lanes(self) -> bool:
        """Such a BP+OSD is our own, and decodes several shots at once."""
        return self.name.endswith("-fast")

    @property
    def is_slow(self) -> bool:
        """Such a decoder gets fewer shots by default."""
        return self.is_bposd or self.name == "tesseract"

    @property
    def reads_both_classes(self) -> bool:
        """Such a decoder can use that a Y error sets off both types of check."""
        return self.name not in ("matching", "chromobius", "bposd-split", "bposd-split-fast")

    @classmethod
    def for_experiment(
        cls,
        experiment: MemoryExperiment,
        name: str | None = None,
        bp_iterations: int | None = None,
        osd_order: int | None = None,
    ) -> "DecoderChoice":
        """Scripts that give a BP option and no name were written for `bposd`, and get it."""
        code = experiment.code
        name = name and _ALIASES.get(name, name)
        if name is not None:
            require_choice("decoder", name, DECODERS)
        suited = (
            _suited_to_circuit(experiment) if experiment.circuits.is_read else _suited_to_code(experiment)
        )
        usual = next(suited)
        if name is None:
            name = "bposd" if usual == "bposd-fast" and (bp_iterations, osd_order) != (None, None) else usual
        wanted = "matching" if name == "correlated" else name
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
        if not name.startswith("bposd"):
            return cls(name=name)
        return cls(
            name=name,
            bp_iterations=bp_iterations
            or (_FAST_BP_ITERATIONS if name == "bposd-fast" else PAPER_BP_ITERATIONS),
            osd_order=PAPER_OSD_ORDER if osd_order is None else osd_order,
        )

    def load_kernels(self) -> None:
        """All that sampling with this decoder needs, before the workers are forked."""
        load_sampling_kernels()
        if self.name in ("matching", "correlated"):
            load_matching()
        if self.is_in_lanes:
            load_propagation_kernels(min_sum=self.name == "bposd-fast")

    def build(self, error_model: DetectorErrorModel, priors: np.ndarray) -> Decoder:
        if self.name.startswith("bposd-paper"):
            # A serial schedule depends on the order of the columns. The authors' is stim's, by detectors.
            detectors = [sorted(each for part, _ in parts for each in part) for parts in error_model.parts]
            order = sorted(range(len(detectors)), key=detectors.__getitem__)
            error_model = replace(error_model, parts=[error_model.parts[column] for column in order])
            priors = priors[order]
        if self.is_bposd:
            min_sum = self.name == "bposd-fast"
            kind = (
                BeliefPropagation
                if self.is_in_lanes and len(error_model.detectors) <= MOST_DETECTORS
                else BpOsd
            )
            return kind(
                error_model, priors, iterations=self.bp_iterations, order=self.osd_order, min_sum=min_sum
            )
        if self.name == "tesseract":
            return Tesseract(error_model, priors)
        if self.name == "chromobius":
            return Chromobius(error_model, priors)
        return Matching(error_model, priors, correlated=self.name == "correlated")


def _suited_to_code(experiment: MemoryExperiment) -> Iterator[str]:
    """The decoders that can be used, best first."""
    yield from ["chromobius"] * bool(experiment.code.colors) + ["matching"] * experiment.code.is_matchable()
    yield "bposd-fast"


def _suited_to_circuit(experiment: MemoryExperiment) -> Iterator[str]:
    none = np.zeros(experiment.code.n, int)
    memories = [experiment.memory(kind) for kind in experiment.classes]
    problems = [
        DetectorErrorModel.from_faults(ErrorMechanisms.from_memory(memory, own_only=True), both_classes=False)
        for memory in memories
    ]
    is_graph = all(len(detectors) <= 2 for each in problems for parts in each.parts for detectors, _ in parts)
    if is_graph:
        yield "matching"
    if all(chromobius_corrects(problem, problem.priors(none)) for problem in problems):
        yield "chromobius"
    if (
        not is_graph
        and experiment.code.is_matchable()
        and all(problem.as_edges() is not None for problem in problems)
    ):
        yield "matching"
    yield "bposd-fast"
