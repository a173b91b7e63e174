"""Building a table by either method."""

from chameleon_cli.codes.css import CLASSES, CssCode, ErrorClass
from chameleon_cli.lut.contents import Operators
from chameleon_cli.lut.table import Lut
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, require_choice
from chameleon_cli.support.progress import Progress, no_progress

METHODS = ("exact", "sampled")
PAPER_TRIALS = 800


def default_excess(code: CssCode) -> int:
    """How far above the distance the default cutoff lies. bb72 has too few light operators for d+2."""
    return 4 if (code.family, code.n, code.distance) == ("bb", 72, 6) else 2


def build_lut(
    code: CssCode,
    *,
    max_weight: int | None = None,
    method: str = "exact",
    trials: int = PAPER_TRIALS,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Lut:
    """Without `max_weight`, each class is cut off relative to its own distance."""
    require_choice("method", method, METHODS)
    if max_weight is not None:
        max_weight = min(max_weight, code.n)
        limits.check_limit("as a weight cutoff", max_weight, limits.OPERATOR_WEIGHT, "lower --max-weight")
    operators: dict[ErrorClass, Operators] = {}
    cutoffs: dict[ErrorClass, int] = {}
    for kind in CLASSES:
        if kind == ErrorClass.Z and set(code.x_checks) == set(code.z_checks) and _may_share(code):
            operators[kind], cutoffs[kind] = operators[ErrorClass.X], cutoffs[ErrorClass.X]
        elif method == "exact":
            operators[kind], cutoffs[kind] = _enumerate(code, kind, max_weight, progress)
        else:
            from chameleon_cli.lut.sampled import sample_operators

            operators[kind], cutoffs[kind] = sample_operators(
                code,
                kind,
                cutoff=max_weight,
                excess=default_excess(code),
                trials=trials,
                seed=seed,
                progress=progress,
            )
    lightest = min(min(operators[kind]) for kind in CLASSES)
    if code.distance and (lightest < code.distance or (method == "exact" and lightest > code.distance)):
        raise ChameleonError(
            f"{code.name}: its lightest logical has weight {lightest}, but its distance is given as "
            f"{code.distance}; correct or remove the distance"
        )
    return Lut(
        code=code.completed(code.distance or lightest), operators=operators, cutoffs=cutoffs, method=method
    )


def _may_share(code: CssCode) -> bool:
    """A whole code's operators follow from its checks, but a circuit's depend on its observables too."""
    return code.family != "circuit" or code.logicals[0] == code.logicals[1]


def _enumerate(
    code: CssCode, kind: ErrorClass, max_weight: int | None, progress: Progress
) -> tuple[Operators, int]:
    from chameleon_cli.lut.exact import Enumerator

    enumerator = Enumerator(code, kind, progress)
    distance = enumerator.distance(0 if max_weight else default_excess(code))
    cutoff = max_weight or distance + default_excess(code)
    if cutoff < distance:
        raise ChameleonError(
            f"{code.name}: --max-weight {cutoff} is below the class {kind} distance, so the table would be "
            f"empty; use {distance} or more"
        )
    return enumerator.up_to(cutoff), cutoff
