"""The options of `export`, and of `to_stim`, `to_qasm`, `to_qiskit` and `to_cirq`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

from chameleon_cli.api.options.declarations import argument, keyword, option
from chameleon_cli.api.options.shared import CODE, NOISE, NOISE_MODELS_HELP, NoiseOptions, PathLike

if TYPE_CHECKING:
    from chameleon_cli.frames.frame import Frame


@dataclass(frozen=True)
class _FrameAndBasis:
    frame: Frame | PathLike = argument("A frame, or its file.")
    _: KW_ONLY
    basis: str | None = option(
        None,
        CODE,
        "x|z",
        "The basis in which the logical qubit is prepared and read. A Z-basis memory fails by a logical X "
        "error. [default: z]",
    )
    on_warning: Callable[[str], None] | None = keyword(None, "Called with each warning.")


@dataclass(frozen=True, kw_only=True)
class ProgramRequest(_FrameAndBasis):
    """The arguments of `to_qasm` and `to_cirq`, which give the program that a chip runs."""

    rounds: int | None = keyword(
        None,
        "The length of the memory experiment in rounds. [default: the `rounds` given to `compile`, or "
        "else the code's distance]",
    )


@dataclass(frozen=True, kw_only=True)
class QiskitRequest(ProgramRequest):
    """The arguments of `to_qiskit`."""

    backend: Any = keyword(
        None,
        "The Qiskit backend that will run the circuit. Each qubit's index is looked up there by name, and "
        "a qubit, coupler or gate that the backend lacks is refused. [default: the SDK's usual numbering]",
    )


@dataclass(frozen=True, kw_only=True)
class CircuitRequest(NoiseOptions, _FrameAndBasis):
    """The arguments of `to_stim` and of the `export` command."""

    noise: str | None = option(
        None,
        NOISE,
        "MODEL",
        f"The noise in a stim circuit or a detector error model: {NOISE_MODELS_HELP} none is the "
        "same as --noiseless. [default: phenomenological for a code; auto for a circuit, and for "
        "a .dem file]",
    )
    noiseless: bool = option(
        False, NOISE, None, "Give the circuit of the chosen --noise model, but without its noise."
    )

    @property
    def is_noiseless(self) -> bool:
        """Whether the user asked for no noise, by `--noiseless` or by `--noise none`."""
        return self.noiseless or self.noise == "none"
