"""Guesses what a field holds from its name, however a lab has spelled or nested it.

Every `name` here has been normalised by `cell_text.header_words`, as in "readout error %". A nested field's
name includes the keys that lead to it.
"""

import re
from functools import lru_cache

from chameleon_cli.calibration.chip.parameters import kind_of_gate
from chameleon_cli.support.cell_text import header_words

_OPERATION_WORDS = {
    "two_qubit": r"cz|cx|cnot|ecr|iswap|cphase|(two|2) ?(qubits?|q)|tq",
    "reset": r"reset",
    "readout": r"readout|ro|meas|measure|measurement|assignment|spam",
    "one_qubit": r"sx|x90|(single|one|1) ?(qubits?|q)|sq|rb|prx|pi pulse|x gate",
}
"""The words for each operation. The first operation that matches counts."""
_ERROR_WORDS = r"errors?|err|infidelity|infidelities|fidelity|fidelities|fid|epg"
_DURATION_WORDS = r"durations?|lengths?|times?|len"
_UNRELATED_WORDS = (
    r"std|stderr|stdev|sigma|uncertainty|unc|bars?|t ?[12]|freq|frequency|leakage|date|id|idle|"
    r"rz|rzz|zz|prep|state ?[01]|ground|excited|median|threshold|clifford|[01]|[01]{2}|p ?[01]{2}"
)
"""Words that show that a field is not an operation's own error or length, as in "readout error std"."""
_STATES = (("0", "1"), ("00", "11"), ("01", "10"), ("g", "e"), ("ground", "excited"), ("zero", "one"))
"""Pairs of words for a qubit's two states."""
_COUPLER_WORDS = r"coupl[a-z]*|edges?|connect[a-z]*|neighbou?rs?|pairs?|links?|topology|adjacency"
DATE = (
    r"(.* )?(date|datetime|time ?stamp|"
    r"(last ?)?(update|(calibrat|updat|creat|modifi|measur|record|acquir|generat)ed))( .*)?|"
    r"(.* )?(cal|calib|calibration|snapshot|creation|acquisition|last) ?(time|at|day|calibration)( utc)?"
    r"|(.* )?as of|time|when|epoch|ts|calibration"
)
"""Matches the name of a field that may hold the calibration's date."""


def _has(pattern: str, name: str) -> bool:
    """Return whether `pattern` matches some whole words of `name`."""
    return re.search(rf"\b({pattern})\b", name) is not None


def _operation_in(name: str) -> str | None:
    """Return the operation that a name mentions, as a key of `_OPERATION_WORDS`, or None."""
    return next((kind for kind, pattern in _OPERATION_WORDS.items() if _has(pattern, name)), None)


def _is_unrelated(name: str) -> bool:
    # The 1 of "1 qubit" must not be taken for the state 1.
    return _has(_UNRELATED_WORDS, re.sub(r"\b1 (q|qubit)\b", "", name))


def mentions_error(name: str) -> bool:
    """Return whether a name has any word for an error or a fidelity, even as in "t1 error"."""
    return _has(_ERROR_WORDS, name)


def is_error_or_fidelity(name: str) -> bool:
    """Return whether a field is an operation's error or fidelity, and not an uncertainty or the like."""
    return _has(_ERROR_WORDS, name) and not _is_unrelated(name)


@lru_cache(maxsize=256)
def is_fidelity(name: str) -> bool:
    """Return whether a field is a fidelity rather than an error.

    The last word for either decides, so "fidelities readout error" is an error.
    """
    return re.findall(rf"\b({_ERROR_WORDS})\b", f"error {name}")[-1].startswith("fid")


def error_kind(name: str) -> str | None:
    """Return the operation whose error or fidelity a qubit's field gives, or None.

    A gate that is not named is taken to be a one-qubit gate.

    >>> [error_kind(name) for name in ("meas error readout assignment error", "gate fidelity", "t1 error")]
    ['readout', 'one_qubit', None]
    """
    if not is_error_or_fidelity(name):
        return None
    return _operation_in(name) or (
        "one_qubit" if _has("gates?|x", name) or name in ("fidelity", "fidelity %") else None
    )


def duration_kind(name: str) -> str | None:
    """Return the operation whose length a field gives, or None.

    >>> [duration_kind(name) for name in ("gate times ns cz", "ro len us", "calibration time")]
    ['two_qubit', 'readout', None]
    """
    if not _has(_DURATION_WORDS, name) or _has(_ERROR_WORDS, name) or _is_unrelated(name):
        return None
    # In a list of durations, an operation may go by its name in stim.
    letters = {"x": "one_qubit", "h": "one_qubit", "m": "readout", "mz": "readout", "r": "reset"}
    return _operation_in(name) or next((kind for letter, kind in letters.items() if _has(letter, name)), None)


def is_duration(name: str) -> bool:
    """Return whether a name has a word for a length of time, and is not the name of a date."""
    return _has(_DURATION_WORDS, name) and not re.fullmatch(DATE, name)


@lru_cache(maxsize=1024)
def mentions_couplers(name: str) -> bool:
    """Return whether a name mentions couplers or a two-qubit gate."""
    return _has(_COUPLER_WORDS, name) or _operation_in(name) == "two_qubit"


@lru_cache(maxsize=1024)
def is_coupler_section(key: str) -> bool:
    """Return whether a raw JSON key, such as "couplers" or "edges", names the list of couplers."""
    return re.fullmatch(r"(tunable )?(couplers?|couplings?|edges|links|buses)", header_words(key)) is not None


def readout_state_columns(names: list[str]) -> list[int]:
    """Return the indices of two names that give the readout's error or fidelity for state 0 and for state 1.

    The list is empty if there is no such pair.

    >>> readout_state_columns(["t1", "readout state1 fidelity", "readout state0 fidelity"])
    [2, 1]
    """
    for index, name in enumerate(names):
        if _operation_in(name) == "readout" and _has(_ERROR_WORDS, name):
            for first, second in _STATES:
                state = rf"(?<![0-9]){first}(?![0-9])" if first.isdigit() else rf"\b{first}\b"
                other = re.sub(state, second, name)
                if other != name and other in names:
                    return [index, names.index(other)]
    return []


def gate_in(name: str) -> str | None:
    """Return the kind of two-qubit gate that a name mentions, as `kind_of_gate` gives it, or None."""
    # In a field's name, "ms", "xy" and "move" have other meanings than a gate, such as milliseconds.
    kinds = (kind_of_gate(word) for word in name.split() if word not in ("ms", "xy", "move"))
    return next(filter(None, kinds), None)


def looks_like_error_or_coupler(name: str) -> bool:
    """Return whether a field looks like an error or a coupler, and so deserves a warning if unused."""
    return mentions_couplers(name) or (_has(_ERROR_WORDS, name) and not _has(r"t ?[12]|freq|frequency", name))
