"""What a field's name says that it holds, however a lab has spelled or nested it.

Names are as `spelling.words` gives them.
"""

import re
from functools import lru_cache

from chameleon_cli.calibration.chip.parameters import kind_of_gate
from chameleon_cli.support.cell_text import words

_KINDS = {
    "two_qubit": r"cz|cx|cnot|ecr|iswap|cphase|(two|2) ?(qubits?|q)|tq",
    "reset": r"reset",
    "readout": r"readout|ro|meas|measure|measurement|assignment|spam",
    "one_qubit": r"sx|x90|(single|one|1) ?(qubits?|q)|sq|rb|prx|pi pulse|x gate",
}
_FIGURE = r"errors?|err|infidelity|infidelities|fidelity|fidelities|fid|epg"
_DURATION = r"durations?|lengths?|times?|len"
_OTHER_THING = (
    r"std|stderr|stdev|sigma|uncertainty|unc|bars?|t ?[12]|freq|frequency|leakage|date|id|idle|"
    r"rz|rzz|zz|prep|state ?[01]|ground|excited|median|threshold|clifford|[01]|[01]{2}|p ?[01]{2}"
)
_STATES = (("0", "1"), ("00", "11"), ("01", "10"), ("g", "e"), ("ground", "excited"), ("zero", "one"))
_COUPLING = r"coupl[a-z]*|edges?|connect[a-z]*|neighbou?rs?|pairs?|links?|topology|adjacency"
DATE = (
    r"(.* )?(date|datetime|time ?stamp|"
    r"(last ?)?(update|(calibrat|updat|creat|modifi|measur|record|acquir|generat)ed))( .*)?|"
    r"(.* )?(cal|calib|calibration|snapshot|creation|acquisition|last) ?(time|at|day|calibration)( utc)?"
    r"|(.* )?as of|time|when|epoch|ts|calibration"
)


def _has(pattern: str, name: str) -> bool:
    return re.search(rf"\b({pattern})\b", name) is not None


def _kind(name: str) -> str | None:
    return next((kind for kind, pattern in _KINDS.items() if _has(pattern, name)), None)


def _is_about_another_thing(name: str) -> bool:
    return _has(_OTHER_THING, re.sub(r"\b1 (q|qubit)\b", "", name))


def speaks_of_error(name: str) -> bool:
    return _has(_FIGURE, name)


def is_figure(name: str) -> bool:
    """An error or a fidelity, and not its uncertainty or that of a coherence time."""
    return _has(_FIGURE, name) and not _is_about_another_thing(name)


@lru_cache(maxsize=256)
def is_fidelity(name: str) -> bool:
    """The innermost such word decides, as in "fidelities readout error"."""
    return re.findall(rf"\b({_FIGURE})\b", f"error {name}")[-1].startswith("fid")


def error_kind(name: str) -> str | None:
    """Of a qubit's field. A gate that is not named is a one-qubit gate.

    >>> [error_kind(name) for name in ("meas error readout assignment error", "gate fidelity", "t1 error")]
    ['readout', 'one_qubit', None]
    """
    if not is_figure(name):
        return None
    return _kind(name) or (
        "one_qubit" if _has("gates?|x", name) or name in ("fidelity", "fidelity %") else None
    )


def duration_kind(name: str) -> str | None:
    """
    >>> [duration_kind(name) for name in ("gate times ns cz", "ro len us", "calibration time")]
    ['two_qubit', 'readout', None]
    """
    if not _has(_DURATION, name) or _has(_FIGURE, name) or _is_about_another_thing(name):
        return None
    # In a list of durations, an operation may go by its name in stim.
    letters = {"x": "one_qubit", "h": "one_qubit", "m": "readout", "mz": "readout", "r": "reset"}
    return _kind(name) or next((kind for letter, kind in letters.items() if _has(letter, name)), None)


def is_duration(name: str) -> bool:
    return _has(_DURATION, name) and not re.fullmatch(DATE, name)


@lru_cache(maxsize=1024)
def names_couplers(name: str) -> bool:
    return _has(_COUPLING, name) or _kind(name) == "two_qubit"


@lru_cache(maxsize=1024)
def is_coupling(key: str) -> bool:
    """Whether a key holds the couplers themselves."""
    return re.fullmatch(r"(tunable )?(couplers?|couplings?|edges|links|buses)", words(key)) is not None


def both_states(names: list[str]) -> list[int]:
    """The places of two names that give the readout's error or fidelity, one for each state.

    >>> both_states(["t1", "readout state1 fidelity", "readout state0 fidelity"])
    [2, 1]
    """
    for place, name in enumerate(names):
        if _kind(name) == "readout" and _has(_FIGURE, name):
            for first, second in _STATES:
                other = re.sub(
                    rf"(?<![0-9]){first}(?![0-9])" if first.isdigit() else rf"\b{first}\b", second, name
                )
                if other != name and other in names:
                    return [place, names.index(other)]
    return []


def gate_in(name: str) -> str | None:
    """Return the kind of two-qubit gate that a name mentions, as `kind_of_gate` gives it."""
    kinds = (kind_of_gate(word) for word in name.split() if word not in ("ms", "xy", "move"))
    return next(filter(None, kinds), None)


def looks_wanted(name: str) -> bool:
    """Whether a user should be told if this field is not used."""
    return names_couplers(name) or (_has(_FIGURE, name) and not _has(r"t ?[12]|freq|frequency", name))
