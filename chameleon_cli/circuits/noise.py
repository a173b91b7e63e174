"""The three noise models."""

from dataclasses import dataclass

import numpy as np

from chameleon_cli.codes.css import CssCode
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, counted, require_choice

MODELS = ("capacity", "phenomenological", "circuit")
DEFAULT_GATE_ERROR = 0.001


@dataclass(frozen=True, kw_only=True)
class Noise:
    """`gate_error` is SI1000's p, at circuit level only."""

    model: str
    rounds: int
    measure_flip: float
    gate_error: float = 0.0

    @classmethod
    def from_choices(
        cls,
        code: CssCode,
        rates: np.ndarray,
        model: str = "phenomenological",
        *,
        rounds: int | None = None,
        measure_flip: float | None = None,
        gate_error: float | None = None,
    ) -> "Noise":
        """By default d rounds, and a measurement flip of the mean total data rate (5p in SI1000)."""
        require_choice("noise model", model, MODELS)
        if gate_error is not None and model != "circuit":
            raise ChameleonError("--gate-error applies only to --noise circuit; drop it")
        if model == "capacity":
            if rounds not in (None, 1) or measure_flip:
                raise ChameleonError("code capacity is one perfect round; drop --rounds and --measure-flip")
            return cls(model=model, rounds=1, measure_flip=0.0)
        usual_flip = min(float(rates.sum(axis=1).mean()), 0.499)
        if model == "circuit":
            if code.family != "surface":
                raise ChameleonError(
                    f"circuit-level noise is for the surface code, not {code.name}; "
                    "use --noise phenomenological"
                )
            gate_error = DEFAULT_GATE_ERROR if gate_error is None else gate_error
            if not 0 <= gate_error < 0.1:
                raise ChameleonError(f"--gate-error {gate_error:g} must be from 0 to below 0.1, as in 0.001")
            usual_flip = 5 * gate_error
        flip = usual_flip if measure_flip is None else measure_flip
        if not 0 <= flip < 0.5:
            raise ChameleonError(f"--measure-flip {flip:g} must be a probability below 1/2")
        rounds = (code.distance or 1) if rounds is None else rounds
        if rounds < 1:
            raise ChameleonError(f"--rounds {rounds} must be at least 1")
        limits.check_limit("rounds", rounds, limits.ROUNDS, "lower --rounds")
        sites = rounds * (code.n + len(code.checks)) * (10 if model == "circuit" else 1)
        limits.check_limit("error locations", sites, limits.ERROR_SITES, "lower --rounds")
        return cls(model=model, rounds=rounds, measure_flip=float(flip), gate_error=float(gate_error or 0))

    def describe(self) -> str:
        if self.model == "capacity":
            return "code capacity"
        name = f"circuit level (SI1000, p = {self.gate_error:g})" if self.model == "circuit" else self.model
        return f"{name}, {counted(self.rounds, 'round')}, measurement flip {self.measure_flip:.3g}"
