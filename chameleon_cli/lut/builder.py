"""Building a code's lookup table, by exact enumeration or by sampling."""

from chameleon_cli.codes.css import CLASSES, CssCode, ErrorClass
from chameleon_cli.lut.contents import Operators
from chameleon_cli.lut.table import Lut
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, require_choice
from chameleon_cli.support.progress import Progress, no_progress

METHODS = ("exact", "sampled")
PAPER_TRIALS = 800
"""The number of random eliminations with which the paper samples bb72's operators."""


def default_excess(code: CssCode) -> int:
    """Return how far the default weight cutoff lies above the code's distance.

    This is 2, except on bb72, which has too few operators of weight d + 2 or less.
    """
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
    """Return a new lookup table of a code's logical operators. Refuse a code whose distance is wrong.

    Args:
        code: The code. If it has no distance, the table's copy gets the weight of the lightest operator.
        max_weight: The weight cutoff. By default, each class's own distance plus `default_excess`.
        method: "exact" finds every operator up to the cutoff. "sampled" may miss some.
        trials, seed: The number of random eliminations of the sampled method, and their seed.
        progress: Called with the current activity and the fraction of it that is done.
    """
    require_choice("method", method, METHODS)
    if max_weight is not None:
        max_weight = min(max_weight, code.n)
        limits.check_limit("as a weight cutoff", max_weight, limits.OPERATOR_WEIGHT, "lower --max-weight")
    operators: dict[ErrorClass, Operators] = {}
    cutoffs: dict[ErrorClass, int] = {}
    for kind in CLASSES:
        if kind == ErrorClass.Z and _classes_have_same_operators(code):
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
        code=code.with_distance_and_logicals(code.distance or lightest),
        operators=operators,
        cutoffs=cutoffs,
        method=method,
    )


def _classes_have_same_operators(code: CssCode) -> bool:
    """Return whether class z is known to have the same operators as class x."""
    if set(code.x_checks) != set(code.z_checks):
        return False
    # A code's operators follow from its checks alone, but a circuit's depend on its observables too.
    return code.family != "circuit" or code.logicals[0] == code.logicals[1]


def _enumerate(
    code: CssCode, kind: ErrorClass, max_weight: int | None, progress: Progress
) -> tuple[Operators, int]:
    """Return every operator of one class up to the weight cutoff, and that cutoff."""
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
