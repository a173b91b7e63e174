"""Giving a code its schedule: a shipped one, a cached one, or the result of a new search."""

import contextlib
import json
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from chameleon_cli.codes.bicycle import NAMED_BB_CODES, in_standard_order, named_bicycle_code
from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.schedule import Schedule, goes_check_by_check, qubit_orders_of
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.files import read_bytes, write_atomically
from chameleon_cli.support.folders import cache_folder, is_writable, shipped_folder
from chameleon_cli.support.progress import Progress, no_progress
from chameleon_cli.support.text import decode, digest, parse_json

_SEARCH_VERSION = 1
"""Raise this when the search improves, so that cached schedules are searched for again."""


def with_schedule(
    code: CssCode, parallel_gates: int | None = None, progress: Progress = no_progress
) -> CssCode:
    """Return a copy of the code with its best known schedule.

    Args:
        code: Any CSS code. The order in which it lists its checks changes no gate.
        parallel_gates: The maximum number of two-qubit gates that the chip runs at once, or None for no
            limit. If the limit is low (see `goes_check_by_check`), a round that has its X checks first is
            laid out again to fit it. Any other round may have layers that are wider than the limit.
        progress: Receives the progress of the search, if one is needed.
    """
    limits.check_limit(
        "two-qubit gates in a round", sum(map(len, code.checks)), limits.SCHEDULED_GATES, "use a smaller code"
    )
    schedule = _saved_or_searched(in_standard_order(code), progress)
    x_count = len(code.x_checks)
    # A BB code's round interleaves the X and Z checks. It is left alone, because it has a higher circuit
    # distance than any round that takes the X checks first.
    if goes_check_by_check(parallel_gates, schedule.layers) and schedule.has_x_checks_first(x_count):
        assert parallel_gates is not None
        schedule = schedule.check_by_check(x_count, parallel_gates)
    return replace(code, schedule=_renumbered(schedule, code))


def write_shipped_schedules(folder: str) -> None:
    """Search again for the schedule of each named BB code, and write it into `folder`."""
    from chameleon_cli.schedules.search import search_schedule

    for name in NAMED_BB_CODES:
        code = in_standard_order(named_bicycle_code(name))
        _write(search_schedule(code, no_progress), Path(folder) / f"bb{code.n}-schedule.json")


def _saved_or_searched(code: CssCode, progress: Progress) -> Schedule:
    """Return the schedule of a code in standard order. If no file has it, search for it and cache it.

    A file that is damaged, or that holds another code's schedule, is skipped.
    """
    folder = cache_folder()
    cached = None
    if folder is not None and is_writable(folder / "schedules"):
        key = digest([_SEARCH_VERSION, code.fingerprint, code.orders])
        cached = folder / "schedules" / f"{key[:20]}.json"
    for path in filter(None, (shipped_folder("luts") / f"bb{code.n}-schedule.json", cached)):
        with contextlib.suppress(ChameleonError):
            return _read(path, code)
    from chameleon_cli.schedules.search import search_schedule

    schedule = search_schedule(code, progress)
    if cached is not None:
        with contextlib.suppress(ChameleonError):
            _write(schedule, cached)
    return schedule


def _read(path: Path, code: CssCode) -> Schedule:
    """Return the schedule in a file. Raise `ChameleonError` if it is missing, damaged or another code's."""
    document = parse_json(decode(read_bytes(path)))
    if not isinstance(document, dict) or document.get("sha256") != digest(document.get("schedule")):
        raise ChameleonError("it is damaged")
    schedule = Schedule.from_document(document.get("schedule"))
    schedule.require_measures(code.x_checks, code.z_checks)
    return schedule


def _write(schedule: Schedule, path: Path) -> None:
    """Save a schedule with a hash of its content, so that `_read` notices damage."""
    document = schedule.to_document()
    text = json.dumps({"sha256": digest(document), "schedule": document}, separators=(",", ":"))
    write_atomically(path, text + "\n", at_once=True)


def _renumbered(schedule: Schedule, code: CssCode) -> Schedule:
    """Return a schedule with its checks renumbered, from the standard order to the order in `code`."""

    def key(check: int, support: tuple[int, ...]) -> tuple[bool, frozenset[int]]:
        return check < len(code.x_checks), frozenset(support)

    own_numbers = defaultdict(list)
    for check, support in enumerate(code.checks):
        own_numbers[key(check, support)].append(check)
    numbers = [own_numbers[key(*each)].pop(0) for each in enumerate(qubit_orders_of(schedule.layers))]
    layers = (sorted((numbers[check], qubit) for check, qubit in layer) for layer in schedule.layers)
    return replace(schedule, layers=tuple(map(tuple, layers)))
