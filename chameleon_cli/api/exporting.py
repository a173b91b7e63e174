"""A frame's memory circuit."""

import os
from dataclasses import dataclass

import stim

from chameleon_cli.api.arguments import PathLike
from chameleon_cli.circuits.export import stim_text
from chameleon_cli.circuits.noise import MODELS, Noise
from chameleon_cli.frames.file import read_frame
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.errors import require_choice


@dataclass(frozen=True, kw_only=True)
class Exported:
    text: str
    basis: str
    noise: Noise
    noiseless: bool


def export_circuit(
    frame: Frame,
    *,
    noise: str,
    basis: str,
    noiseless: bool,
    rounds: int | None,
    measure_flip: float | None,
    gate_error: float | None,
) -> Exported:
    require_choice("noise model", noise, (*MODELS, "none"))
    if noise == "none":
        noise, noiseless = "phenomenological", True
    model = Noise.from_choices(
        frame.code, frame.rates, noise, rounds=rounds, measure_flip=measure_flip, gate_error=gate_error
    )
    text = stim_text(frame, model, basis.lower(), noiseless=noiseless)
    return Exported(text=text, basis=basis.lower(), noise=model, noiseless=noiseless)


def to_stim(
    frame: Frame | PathLike,
    *,
    basis: str = "z",
    noise: str = "phenomenological",
    noiseless: bool = False,
    rounds: int | None = None,
    measure_flip: float | None = None,
    gate_error: float | None = None,
) -> stim.Circuit:
    """The memory experiment with the frame in it. The keywords are the flags of `chameleon export`.

    Args:
        frame: A frame, or its file.
        basis: "x" or "z", the basis in which the logical qubit is prepared and measured.
        noise, rounds, measure_flip, gate_error: As for `validate`.
        noiseless: The same circuit without its noise.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("willow", code="surface:3")
    >>> chameleon.to_stim(frame, basis="x", noise="circuit").num_qubits
    17
    """
    exported = export_circuit(
        frame if isinstance(frame, Frame) else read_frame(os.fspath(frame)),
        noise=noise,
        basis=basis,
        noiseless=noiseless,
        rounds=rounds,
        measure_flip=measure_flip,
        gate_error=gate_error,
    )
    return stim.Circuit(exported.text)
