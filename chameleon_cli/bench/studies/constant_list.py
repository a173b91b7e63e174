"""The constants that the `constants` study varies, how each is patched, and how its reading is detected."""

import dis
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from types import CodeType, FrameType
from typing import Any
from unittest.mock import patch

_ADAPTED = "compiler.placement.adapted_patches"
_SITES = "compiler.placement.damaged_sites"
_CORRECTION = "compiler.correction"


@dataclass(frozen=True)
class Constant:
    """One constant, or one field of a stage of `compiler/correction.py`.

    Attributes:
        group: Decides which cases are run on it.
        module: Its module's path inside the package.
        name: Its name there. A dot leads into a class or a named tuple.
        origin: Its distance from this number is halved and doubled. It is 1 for a factor that must exceed 1.
        off: The value that switches its mechanism off, if there is one.
        is_count: Whether it must stay a whole number.
    """

    group: str
    module: str
    name: str
    origin: float = 0
    off: Any = None
    is_count: bool = False

    @property
    def label(self) -> str:
        """The name, after the last part of the module's."""
        return f"{self.module.rpartition('.')[2]}.{self.name}"

    @property
    def home(self) -> Any:
        """The module that defines the constant."""
        return import_module(f"chameleon_cli.{self.module}")

    @property
    def value(self) -> Any:
        """The value that the code would read now."""
        found = self.home
        for part in self.name.split("."):
            found = getattr(found, part)
        return found

    def settings(self) -> dict[str, Any]:
        """Return the values to try, under the names "half", "double" and, if there is one, "off"."""
        values = {"half": self._scaled(self.value, 0.5), "double": self._scaled(self.value, 2)}
        return values if self.off is None else values | {"off": self.off}

    def _scaled(self, value: Any, factor: float) -> Any:
        if isinstance(value, dict):
            return {key: self._scaled(each, factor) for key, each in value.items()}
        if isinstance(value, tuple):
            entries = [self._scaled(each, factor) for each in value]
            # Rounding can make two counts equal.
            return tuple(dict.fromkeys(entries) if self.is_count else entries)
        scaled = self.origin + (value - self.origin) * factor
        return int(scaled) if self.is_count else scaled

    @contextmanager
    def set_to(self, value: Any) -> Iterator[None]:
        """Give the constant a value inside a `with` block, and likewise the copies made of it on import."""
        home = self.home
        outer, _, field = self.name.partition(".")
        holder = getattr(home, outer)
        with ExitStack() as stack:
            if isinstance(holder, type):
                stack.enter_context(patch.object(holder, field, value))
            else:
                stack.enter_context(
                    patch.object(home, outer, holder._replace(**{field: value}) if field else value)
                )
            if outer == "_CORRECTING" and field != "max_noise_factor":
                copy = home._FORECASTING._replace(**{field: value})
                stack.enter_context(patch.object(home, "_FORECASTING", copy))
            if outer == "MUCH_WORSE_FACTOR":
                stack.enter_context(patch.object(import_module("chameleon_cli.api.nightly"), outer, value))
            yield

    def is_among(self, reads: set[tuple[str, str]]) -> bool:
        """Return whether the constant was read, given the (module, name) pairs from `reads_recorded`."""
        outer, _, field = self.name.partition(".")
        if isinstance(getattr(self.home, outer), type) or outer == "MUCH_WORSE_FACTOR":
            return any(name == (field or outer) for _, name in reads)
        names = (outer, "_FORECASTING") if outer == "_CORRECTING" else (outer,)
        return any((self.home.__name__, name) in reads for name in names)


@contextmanager
def reads_recorded(constants: Sequence[Constant]) -> Iterator[set[tuple[str, str]]]:
    """Yield a set, which gains a (reading module, name) for each constant that the `with` block reads."""
    watched = {part for each in constants for part in each.name.split(".")}
    reads: set[tuple[str, str]] = set()
    unread: dict[CodeType, dict[int, str]] = {}

    def on_instruction(frame: FrameType, event: str, _: Any) -> Callable[..., Any]:
        if event == "opcode" and (name := unread[frame.f_code].pop(frame.f_lasti, None)):
            reads.add((frame.f_globals["__name__"], name))
        return on_instruction

    def on_call(frame: FrameType, *_: Any) -> Callable[..., Any] | None:
        code = frame.f_code
        if watched.isdisjoint(code.co_names):
            return None
        if code not in unread:
            unread[code] = {
                each.offset: each.argval
                for each in dis.get_instructions(code)
                if each.opname in ("LOAD_GLOBAL", "LOAD_ATTR") and each.argval in watched
            }
        if not unread[code]:
            return None
        # From Python 3.12, a frame must have its tracer before it can be asked for instructions.
        frame.f_trace = on_instruction
        frame.f_trace_opcodes = True
        return on_instruction

    earlier = sys.gettrace()
    sys._getframe().f_trace_opcodes = True  # Python 3.12 reports none unless one frame asks beforehand.
    sys.settrace(on_call)
    try:
        yield reads
    finally:
        sys.settrace(earlier)


def _listed(group: str, module: str, **constants: dict[str, Any]) -> list[Constant]:
    return [Constant(group, module, name, **fields) for name, fields in constants.items()]


_COUNT: dict[str, Any] = {"is_count": True}
_FACTOR: dict[str, Any] = {"origin": 1}

CONSTANTS = (
    *_listed(
        "adapting",
        _ADAPTED,
        _PATH_SLACK=_COUNT,
        _IDLE_FRACTION_PER_TYPE={},
        _GATE_FRACTION_ON_DATA={},
        _GATE_FRACTION_ON_RESULT={},
        _TIME_SLIP_WEIGHT={"off": 0},
        _ALTERNATING_CHECK_FACTOR=_FACTOR | {"off": 1},
        _BETTER_TYPE_WEIGHT={"off": 0},
        _COST_FACTOR_PER_DISTANCE=_FACTOR | {"off": 1},
        _MAX_SPLITS_KEEPING_ALL_DATA=_COUNT,
        _CORNER_BIASES={"off": (0.5,)},
        _MAX_LOCATIONS=_COUNT,
        _MAX_RIVALS=_COUNT,
        _MAX_RIVALS_PER_ROTATION=_COUNT,
        _MAX_RIVALS_PER_HARMFUL_LEVEL=_COUNT,
        _MAX_COST_RATIO=_FACTOR | {"off": math.inf},
        _HARMFUL_LEVELS={},
        _MIN_HARMFUL_RATIO_TO_MEDIAN={},
    ),
    *_listed("adapting", _SITES, _MAX_EXTRA_DEAD_PARTS=_COUNT),
    *_listed(
        "hedging",
        "compiler.score.circuit_score",
        _DECODER_RATIO_UNCERTAINTY=_FACTOR | {"off": 1},
    ),
    Constant("correction", "compiler.score.circuit_score", "_MAX_NOISE_FACTOR_TO_COMPARE", origin=1),
    Constant(
        "correction", "circuits.memory.adapted_circuits", "AdaptedCircuits.score_error_factor", origin=1
    ),
    *(
        Constant("correction", _CORRECTION, f"{stage}.{field}", **fields)
        for stage in ("_SCREENING", "_CORRECTING")
        for field, fields in (
            ("min_failures", _COUNT),
            ("max_failures", _COUNT),
            ("max_noise_factor", _FACTOR),
        )
    ),
    *_listed(
        "correction",
        _CORRECTION,
        _COUNTABLE_FAILURE_RATE={},
        _BETTER_CLASS_FAILURE_FRACTION={},
        _UNCORRECTED_SHOT_MARGIN={},
        _SATURATED_LENGTH_FRACTION={},
        _MIN_LENGTH_RATIO_TO_RESIMULATE=_FACTOR,
        _MIN_REPRESENTATIVE_ROUNDS=_COUNT,
        _MIN_USEFUL_FAILURES={},
        _LOG_ERROR_OF_PREDICTED_GAIN={},
        _MAX_UNSIMULATED_LOG_GAIN={},
        _MAX_CHANGED_FRACTION={},
        _MAX_UNSIMULATED_LOG_CHANGE={},
        _MAX_PASSES=_COUNT | {"off": 1},
        _MIN_GAIN_IN_STANDARD_ERRORS={},
    ),
    *_listed("correction", "compiler.choice", _STANDARD_ERRORS_TO_GIVE_UP_DISTANCE={"off": 0}),
    *_listed("correction", "compiler.forecast", _MAX_RELATIVE_ERROR={}),
    *_listed(
        "distance",
        "compiler.distances",
        _MAX_LOSSES_IN_A_ROW=_COUNT,
        _MIN_RATE_TO_TRY_SMALLER={},
        _MIN_GAIN_TO_WARN={},
        _MAX_SCORE_RATIO_TO_SIMULATE=_FACTOR,
    ),
    *_listed("nightly", _CORRECTION, _LOG_ERROR_OF_SHORT_MEMORY={"off": 0}),
    *_listed(
        "nightly",
        "compiler.deployed_frame",
        _MIN_GAIN_IN_STANDARD_ERRORS={"off": 0},
        _MAX_FRACTION_OF_MIN_GAIN_GIVEN_UP={},
        _MARGIN_AGAINST_ANOTHER_CHANGE={},
    ),
    *_listed("news", "nights.news", MUCH_WORSE_FACTOR=_FACTOR),
    *_listed("degrading", "nights.known_chip", _DEGRADED_FACTOR={}),
    *_listed(
        "learning",
        "learning.fit",
        _RELATIVE_WIDTHS={},
        _DEFAULT_RELATIVE_WIDTH={},
        _XY_SPLIT_FRACTION={},
        _XY_FLOOR_DIVISOR={},
        _Z_FLOOR_DIVISOR={},
        _OUTLIER_FACTOR={},
        _MISFIT_ALLOWANCE={},
        _SINGLES_MISFIT_ALLOWANCE={},
        _ALLOWANCE_REDUCTIONS={"off": ()},
        _MAX_GOOD_MEDIAN_CHI2={},
        _MIN_OUTLIER_CHI2={"off": math.inf},
        _MIN_DIRECT_FRACTION={},
        _FIT_PASSES=_COUNT,
        _FORMULA_WEIGHT_IN_BATCHES={},
        _MIN_VARIANCE_INFLATION={},
        _MAX_SEEN_WIDTH_FRACTION={},
    ),
    *_listed("learning", "learning.chip_fit", _MIN_UNTRIED_FACTOR={}),
    *_listed("learning", "learning.detector_sets", _MAX_SET_SIZE=_COUNT),
    *_listed(
        "leakage",
        "learning.leakage",
        _LAGS=_COUNT | {"origin": 2},
        _LEAK_LENGTHS={"origin": 2},
        _SCRAMBLINGS={"off": (0.0,)},
        _NEAR_PARTNERS=_COUNT,
        _FAR_PARTNERS=_COUNT,
        _NEARNESS_STEPS=_COUNT,
        _REPRESENTATIVE_PAIRS=_COUNT,
        _RELATIVE_RIDGE={},
        _SIGNIFICANT_STANDARD_ERRORS={},
        _MIN_SCATTER={},
        _CHI2_PER_LEAK_RATE={},
        _HOT_SHOT_EVIDENCE_FACTOR={},
    ),
)

NOT_VARIED = {
    "limits of time or size": {
        _ADAPTED: "_SEARCH_WORK _MAX_SWEEPS _MAX_SPLITS_DROPPING_DATA _MAX_LOCATIONS_OF_LARGE_PATCH "
        "_MIN_SIDE_OF_LARGE_PATCH _MAX_SIDE_WITH_RIVALS",
        _SITES: "_PADDING _MAX_EMPTY_FRACTION _EMPTY_SITES_ALWAYS_ALLOWED",
        _CORRECTION: "_MAX_LOCATIONS_FOR_MATCHING _MAX_LOCATIONS_FOR_CHROMOBIUS "
        "_MAX_LOCATIONS_FOR_OTHER_DECODERS _MAX_LOCATIONS_FOR_NAMED_DECODER _NOISE_STEP",
        "compiler.forecast": "MAX_SIMULATED_INTACT_DISTANCE",
        "compiler.distances": "MIN_DISTANCE _MAX_DISTANCE",
        "nights.known_chip": "_REMEMBERED_RUNS",
        "learning.fit": "_MAX_PIVOTS",
    },
    "numerical guards": {
        _ADAPTED: "_MIN_DISTANCE _RATE_FLOOR",
        _CORRECTION: "_MIN_EXPECTED_FAILURE_RATE _ADDED_FAILURES _MIN_GAP_TO_RANDOM _TINY",
        "compiler.score.circuit_score": "_TINY",
        "learning.fit": "_MIN_WIDTH _MIN_COUNT_VARIANCE _MIN_STARTING_STRENGTH",
        "learning.leakage": "_MIN_COUNT_VARIANCE _ABSOLUTE_RIDGE _MAX_LEAK_RATE _HOT_FRACTION_RANGE "
        "_MAX_HOT_FACTOR",
        "learning.detector_sets": "_MIN_MEAN_SIGN _MIN_LOG_ARGUMENT _FINGERPRINT_DECIMALS "
        "_FINGERPRINT_SIZE_OFFSET",
    },
    "for input that is mistaken or missing": {
        "learning.chip_fit": "_MIN_DEAD_PARTS_TO_SUSPECT_SWAP _MIN_MISFIT_TO_SUSPECT_SWAP "
        "_MAX_SWAPPED_MISFIT_RATIO _MAX_MISSING_PARTS _MAX_MISSING_FRACTION _BLANK_IDLE_RATES",
    },
    "conventions with no right value to measure": {
        "compiler.deployed_frame": "_MAX_MIN_GAIN_TO_MOVE_FOR_DISTANCE",
        "nights.news": "_NIGHTS_OF_KNOWN_DOUBTS",
    },
}
"""The other numbers of the same modules, by the reason why they are not varied and then by module."""
