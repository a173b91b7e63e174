"""`Noise`: the choice of a noise model with its settings, and the checks on the flags that set them."""

from dataclasses import dataclass

import numpy as np

from chameleon_cli.circuits.memory.factory import circuits_of
from chameleon_cli.codes.css import CssCode
from chameleon_cli.frames.contents import CircuitSource
from chameleon_cli.support.errors import ChameleonError, require_choice

MODELS = ("capacity", "phenomenological", "circuit", "device")
DEFAULT_GATE_ERROR = 0.001


@dataclass(frozen=True, kw_only=True)
class Noise:
    """A noise model with its settings.

    Under a chip's noise or a circuit's own, `measure_flip` and `gate_error` are only means, for reporting.

    Attributes:
        model: One of MODELS.
        rounds: The length of the memory experiment.
        measure_flip: The probability of a wrong measurement result.
        gate_error: SI1000's p, the error of a two-qubit gate.
    """

    model: str
    rounds: int
    measure_flip: float = 0.0
    gate_error: float = 0.0

    @property
    def has_gates(self) -> bool:
        """Whether the model runs a circuit of gates, instead of measuring the checks directly."""
        return self.model in ("circuit", "device")

    @classmethod
    def from_choices(
        cls,
        code: CssCode,
        rates: np.ndarray,
        model: str = "phenomenological",
        *,
        source: CircuitSource | None = None,
        rounds: int | None = None,
        measure_flip: float | None = None,
        gate_error: float | None = None,
    ) -> "Noise":
        """Return the noise that the user's flags ask for, or refuse flags that do not go together.

        Args:
            code: The code of the memory.
            rates: The (px, py, pz) of each window slot, with shape (n, 3).
            model: One of MODELS.
            source: The circuits, if they are not the code's own.
            rounds: By default the code's distance, or the length that a user's circuit was written with.
            measure_flip: By default 5p under SI1000, and otherwise the mean of px + py + pz.
            gate_error: SI1000's p. By default DEFAULT_GATE_ERROR.
        """
        require_choice("noise model", model, MODELS)
        circuits = circuits_of(code, source)
        has_gates = model in ("circuit", "device")
        if source and not has_gates:
            raise ChameleonError(
                f"--noise {model} has no gates, but {code.name} is a circuit; use device or circuit"
            )
        if gate_error is not None and model != "circuit":
            raise ChameleonError("--gate-error applies only to --noise circuit; drop it")
        if model == "capacity":
            if rounds not in (None, 1) or measure_flip:
                raise ChameleonError("code capacity is one perfect round; drop --rounds and --measure-flip")
            return cls(model=model, rounds=1)
        if model == "device" and measure_flip is not None:
            raise ChameleonError("--noise device has each qubit's own readout error; drop --measure-flip")
        if has_gates and not circuits.couplers and not source:
            raise ChameleonError(
                f"--noise {model} needs a circuit, and this frame of {code.name} has no ancillas; compile "
                "it on a chip that has room for them, or use --noise circuit for a hypothetical circuit"
            )
        usual_flip = min(float(rates.sum(axis=1).mean()), 0.499)
        if model == "circuit":
            gate_error = DEFAULT_GATE_ERROR if gate_error is None else gate_error
            if not 0 <= gate_error < 0.1:
                raise ChameleonError(f"--gate-error {gate_error:g} must be from 0 to below 0.1, as in 0.001")
            usual_flip = 5 * gate_error
        flip = usual_flip if measure_flip is None else measure_flip
        if not 0 <= flip < 0.5:
            raise ChameleonError(f"--measure-flip {flip:g} must be a probability below 1/2")
        rounds = circuits.rounds_for(rounds, has_gates=has_gates)
        return cls(model=model, rounds=rounds, measure_flip=float(flip), gate_error=float(gate_error or 0))
