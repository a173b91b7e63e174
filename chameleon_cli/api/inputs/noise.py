"""From the noise options to a frame's memory."""

from collections.abc import Callable

from chameleon_cli.api.options.shared import NoiseOptions
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.memory.from_frame import experiment_of
from chameleon_cli.frames.frame import Frame


def experiment_from_options(
    frame: Frame, options: NoiseOptions, warn: Callable[..., None], usual_model: str | None = None
) -> MemoryExperiment:
    """`usual_model` is for a user who names none."""
    return experiment_of(
        frame,
        options.noise or usual_model,
        warn,
        rounds=options.rounds,
        measure_flip=options.measure_flip,
        gate_error=options.gate_error,
    )
