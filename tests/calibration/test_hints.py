"""Every suggested flag gives a plausible chip, and --column accepts every field name that is printed."""

import json
import re
import shlex
from pathlib import Path

import pytest

import chameleon_cli as api
from tests import vendor_files as vendor
from tests.helpers import REFERENCE, ROOT


def rows(header, *cells):
    """Return a table of three qubits, whose rows repeat `cells` under `header`."""
    return f"qubit,{header}\n" + "".join(
        f"{qubit},{each}\n" for qubit, each in zip("abc", cells * 3, strict=False)
    )


def times(t1, t2):
    """Return JSON for three qubits whose T1 and T2 have these keys."""
    return {
        "qubits": [
            {"id": n, t1: {"value": 3e-5, "unit": "s"}, t2: {"value": 2e-5, "unit": "s"}} for n in range(3)
        ]
    }


UNCLEAR = {
    "percent": (rows("T1 (us),T2 (us),gate error", "30,9,0.15", "32,8,0.19"), "one-qubit=gate error:%"),
    "percent above 1": (rows("T1 (us),T2 (us),readout error", "30,9,1.5"), "readout=readout error:%"),
    "a fidelity in percent": (
        rows("T1 (us),T2 (us),ro fidelity", "30,9,98.5"),
        "readout=ro fidelity:fidelity%",
    ),
    "a length in us": (
        rows("T1 (us),T2 (us),readout length", "30,20,0.5"),
        "readout-length=readout length:us",
    ),
    "a length in s": (rows("T1 (us),T2 (us),cz length", "30,20,6e-8"), "two-qubit-length=cz length:s"),
    "long names": (json.dumps(times("t1_decoherence", "t2_decoherence")), "t2=t2_decoherence"),
    "other names": (rows("relaxation,coherence", "7e-5,4e-5"), "t2=coherence:s"),
    "seconds": (rows("T1,T2", "7e-5,4e-5"), "s"),
}
"""Ambiguous files, each with a flag's value that its first hint must contain."""

FILES = [*(ROOT / "calibrations").glob("example-*"), *REFERENCE.glob("calibration-files/*.[cj]s*")]
FILES += [
    path
    for path in sorted(REFERENCE.glob("failing-inputs/**/*"))
    if path.suffix in (".csv", ".json", ".yaml", ".toml") and path.stat().st_size < 70_000
]
SAMPLES = {
    **{name: content for name, (content, _) in UNCLEAR.items()},
    **{
        f"vendor {name}": each if isinstance(each, str) else json.dumps(each)
        for name, each in vendor.FILES.items()
    },
    **{f"{path.parent.name} {path.name}": path for path in FILES},
}
_FLAG = r"--(?:column|time-unit) (?:'[^']*'|[^\s,;]+)"


def hints_in(text):
    """Return each hint in a message as shell words. A hint is some flags, then their outcome in brackets."""
    return [shlex.split(each) for each in re.findall(rf"((?:{_FLAG} )+)\((?:a median|dead)", text)]


def inspected(chameleon, name, *words):
    content = SAMPLES[name]
    Path("chip").write_bytes(content.read_bytes() if isinstance(content, Path) else content.encode())
    return chameleon.run("inspect", "chip", "--json", "--idle-ns", 1000, *words)


@pytest.mark.parametrize("name", UNCLEAR)
def test_the_right_hint_comes_first(chameleon, name):
    assert UNCLEAR[name][1] in hints_in(inspected(chameleon, name).err)[0]


@pytest.mark.parametrize("name", SAMPLES)
def test_every_hint_is_accepted_and_every_printed_name_too(chameleon, name):
    outcome = inspected(chameleon, name)
    hints = hints_in(outcome.err)
    offered = [
        each for each in re.findall(_FLAG, outcome.err) if "ignore=" not in each and "=NAME" not in each
    ]
    assert 2 * len(offered) == sum(map(len, hints))
    for words in hints:
        # A hint that makes T1 a minute long is right only with a longer idle time.
        longer = ["--idle-ns", 10**6] * (
            words == ["--time-unit", "s"] and "needs a longer --idle-ns" in outcome.err
        )
        typed = inspected(chameleon, name, *words, *longer)
        assert words not in hints_in(typed.err) and "--column names" not in typed.err, typed.err
        assert typed.err.count("implausible") < max(1, outcome.err.count("implausible")) or typed.status == 0
    if outcome.status == 0 and "unused_fields" in outcome.out:
        document = json.loads(outcome.out)
        unused = [word for field in document["unused_fields"] for word in ("--column", f"ignore={field}:")]
        assert inspected(chameleon, name, *unused).status == 0
        for field in document["fields"]:
            assert "no such field" not in inspected(chameleon, name, "--column", f"ignore={field}:").err


def test_no_flag_is_offered_for_couplers_that_name_no_qubits(chameleon):
    qubits = {str(qubit): {"T1_us": 10, "T2_us": 6} for qubit in range(3)}
    Path("c.json").write_text(json.dumps({"qubits": qubits, "couplers": {"0": {"czFidelity": 0.95}}}))
    (warning,) = api.load_calibration("c.json", idle_ns=500).warnings
    assert "name no qubits" in warning and not hints_in(warning)
    column = "two-qubit=couplers czFidelity:fidelity"
    assert "name no qubits" in chameleon.refuses("inspect", "c.json", "--idle-ns", 500, "--column", column)


def test_a_chip_with_no_errors_names_its_unused_numbers(chameleon):
    Path("c.csv").write_text(rows("T1 (us),T2 (us),eRO,tRO,note", "70,40,0.08,900,new"))
    (warning,) = api.load_calibration("c.csv", idle_ns=500).warnings
    assert "no gate or readout errors" in warning and "'eRO', 'tRO';" in warning
