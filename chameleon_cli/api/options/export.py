"""The options of `export`, and of the functions that give each of its formats."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

from chameleon_cli.api.options.declarations import argument, keyword, option
from chameleon_cli.api.options.shared import CODE, NOISE, NoiseOptions, PathLike

if TYPE_CHECKING:
    from chameleon_cli.frames.frame import Frame


@dataclass(frozen=True)
class _Memory:
    frame: Frame | PathLike = argument("A frame, or its file.")
    _: KW_ONLY
    basis: str | None = option(None, CODE, "x|z", "The basis of the memory. z fails by class x. [default: z]")
    on_warning: Callable[[str], None] | None = keyword(None, "Called with each warning.")


@dataclass(frozen=True, kw_only=True)
class ProgramRequest(_Memory):
    """A frame's memory, as a chip runs it."""

    rounds: int | None = keyword(None, "Rounds of checks. [default: those given to compile, or the distance]")


@dataclass(frozen=True, kw_only=True)
class QiskitRequest(ProgramRequest):
    """A frame's memory, for one of Qiskit's backends."""

    backend: Any = keyword(
        None,
        "The backend that will run it. Each qubit's index is looked up there by name, and a qubit, coupler "
        "or gate that it lacks is refused. [default: the kit's usual numbering]",
    )


@dataclass(frozen=True, kw_only=True)
class CircuitRequest(NoiseOptions, _Memory):
    """A frame's memory under a noise model."""

    noiseless: bool = option(False, NOISE, None, "The model's circuit without its noise.")

    @property
    def is_noiseless(self) -> bool:
        """`--noise none` is another way to say so."""
        return self.noiseless or self.noise == "none"
