"""--set gives the same chip as editing the file would."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import chameleon_cli as api
from chameleon_cli.calibration.chip.overrides import SETTABLE, Override
from tests.helpers import ROOT, grid_edges

COLUMNS = {
    "T1 (us)": 80,
    "T2 (us)": 50,
    "readout error": 0.01,
    "one-qubit error": 0.0004,
    "reset error": 0.002,
    "readout length (ns)": 600,
    "reset length (ns)": 200,
    "one-qubit gate length (ns)": 30,
    "CZ length (ns)": 50,
}


def table(changes=None, only=None, without=(), cz=0.004, own_cz=None):
    """Return the CSV of a 5 by 5 chip.

    Args:
        changes: New values for some of `COLUMNS`.
        only: The one qubit whose row gets the `changes`, or None for all rows.
        without: The columns to leave out.
        cz, own_cz: The error of every coupler, and the errors of particular (a, b) couplers.
    """
    headers = [name for name in COLUMNS if name not in without]
    lines = [",".join(["qubit", *headers, "CZ error"])]
    for qubit in range(25):
        row = COLUMNS | (changes or {} if only in (None, qubit) else {})
        links = (f"{b}:{(own_cz or {}).get((a, b), cz)}" for a, b in grid_edges(5, 5) if a == qubit)
        lines.append(",".join(map(str, [qubit, *(row[name] for name in headers), ";".join(links)])))
    return "\n".join(lines) + "\n"


def chip(text, *settings):
    """Return the parameters of the chip in a CSV, under these values of --set."""
    Path("chip.csv").write_text(text)
    document = api.load_calibration("chip.csv", set=settings).to_dict()
    return {key: document[key] for key in ("idle_ns", "durations", "qubits", "coupler_errors", "excluded")}


def rounded(document):
    """Return a document with its floats rounded to nine significant digits."""
    return json.loads(json.dumps(document), parse_float=lambda text: float(f"{float(text):.9g}"))


@pytest.fixture(autouse=True)
def in_a_folder(chameleon):
    """Run every test in the temporary folder of the `chameleon` fixture."""
    pass


EDITS = [
    ("t1=0.1ms", {"changes": {"T1 (us)": 100}}),
    ("t2=0.5x", {"changes": {"T2 (us)": 25}}),
    ("t2@7=20us", {"changes": {"T2 (us)": 20}, "only": 7}),
    ("readout=0.5x", {"changes": {"readout error": 0.005}}),
    ("readout@Q12=0.2%", {"changes": {"readout error": 0.002}, "only": 12}),
    ("one-qubit=0.001", {"changes": {"one-qubit error": 0.001}}),
    ("reset=2x", {"changes": {"reset error": 0.004}}),
    ("two-qubit=0.002", {"cz": 0.002}),
    ("two-qubit@7-6=3x", {"own_cz": {(6, 7): 0.012}}),
    ("two-qubit@0=0.01", {"own_cz": {(0, 1): 0.01, (0, 5): 0.01}}),
    ("readout-length=0.5x", {"changes": {"readout length (ns)": 300}}),
    ("reset-length@3=2us", {"changes": {"reset length (ns)": 2000}, "only": 3}),
    ("one-qubit-length=20ns", {"changes": {"one-qubit gate length (ns)": 20}}),
    ("two-qubit-length=60ns", {"changes": {"CZ length (ns)": 60}}),
]
"""Pairs of a --set value and the arguments of `table` that make the same change in the file."""


@pytest.mark.parametrize(("setting", "edit"), EDITS)
def test_a_setting_is_the_same_as_an_edit_of_the_file(setting, edit):
    edited = rounded(chip(table(**edit)))
    assert edited != rounded(chip(table())) and edited == rounded(chip(table(), setting))


@pytest.mark.parametrize(("setting", "edit"), EDITS)
def test_a_setting_changes_the_calibration_in_a_frame_likewise(chameleon, setting, edit):
    Path("edited.csv").write_text(table(**edit))
    Path("chip.csv").write_text(table())
    chameleon("compile", "chip.csv", "--code", "surface:3", "--reset", "keep", "-o", "f.json")
    budgets = [
        chameleon.json("inspect", "f.json", "--budget", *words)["budget"]["kinds"]
        for words in (("--set", setting), ("--calibration", "edited.csv"))
    ]
    assert budgets[0] == pytest.approx(budgets[1])


def test_a_frame_remembers_its_settings_and_applies_a_factor_once(chameleon):
    Path("chip.csv").write_text(table())
    frame = api.compile("chip.csv", code="surface:3", set="readout=3x", output="f.json")
    Path("own.json").write_text(json.dumps(api.load_calibration("chip.csv", set="readout=3x").to_dict()))
    assert api.read_frame("f.json").options.set == ("readout=3x",)
    counts = [
        api.validate(frame, noise="device", max_shots=3000, workers=1, calibration=each).results[0].x.errors
        for each in (None, "chip.csv", "own.json")
    ]
    assert len(set(counts)) == 1


def test_a_dead_coupler_comes_back_only_by_name():
    text = table(own_cz={(6, 7): 1})

    def error(*settings):
        return next(
            each["infidelity"] for each in chip(text, *settings)["coupler_errors"] if each["id"] == "6-7"
        )

    assert [error("two-qubit=0.002"), error("two-qubit@6=0.002"), error("two-qubit@6-7=0.002")] == [
        None,
        None,
        0.002,
    ]


@pytest.mark.parametrize("lacking", [name for name in COLUMNS if not name.startswith("T")])
def test_the_flag_in_a_warning_supplies_what_was_assumed(chameleon, lacking):
    Path("chip.csv").write_text(table(without=[lacking]))
    words = ["compile", "chip.csv", "--code", "surface:3", "--reset", "keep", "-o", "f.json"]
    first = chameleon.run(*words).err
    flags = shlex.split(" ".join(re.findall(r"--set \S+", first)))
    assert flags and ("assumed" in first or "unknown" in first)
    assert "assumed" not in chameleon(*words, *flags).err


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("readout", "FIGURE[@PART]=VALUE"),
        ("colour=1", "unknown figure"),
        ("t1=50", "with its unit"),
        ("readout=0.99", "not a fidelity"),
        ("t2=0x", "must be positive"),
        ("readout@99=0.01", "'99'"),
        ("readout@6-7=0.01", "is a coupler"),
        ("two-qubit@0-7=0.01", "no coupler joins 0 and 7"),
        ("two-qubit@0-1=900x", "above 0.5"),
        ("readout@0=900x", "above 0.5"),
        ("one-qubit-length@3=20ns", "whole chip"),
        ("reset=0.5x", "--set reset=0.002"),
        ("pz=0.01", "set t1 or t2"),
        ("dead=yes", "name the part"),
    ],
)
def test_a_setting_that_cannot_be_obeyed_is_refused(chameleon, setting, said):
    Path("chip.csv").write_text(table(without=["reset error"]))
    assert said in chameleon.refuses("inspect", "chip.csv", "--set", setting)


@given(st.sampled_from(SETTABLE), st.text("@=-.0159exns% ", max_size=9))
def test_any_text_is_a_finite_setting_or_a_refusal(figure, rest):
    for text in (figure + rest, f"{figure}={rest}"):
        try:
            assert np.isfinite(Override.parse(text).value)
        except api.ChameleonError as error:
            assert str(error).startswith("--set ")


def test_a_value_that_set_made_implausible_is_blamed_on_set(chameleon):
    Path("chip.csv").write_text(table())
    said = chameleon.run("inspect", "chip.csv", "--set", "one-qubit-length=24us").err
    assert "check the value of --set" in said and "--column" not in said


def test_a_length_also_sets_ibms_fast_instruction():
    durations = api.load_calibration("boston", set="readout-length=5us").to_dict()["durations"]
    assert durations["readout_ns"] == durations["fast_readout_ns"] == 5000


def test_learn_reads_a_calibration_with_the_frames_settings(tmp_path):
    (path := tmp_path / "chip.csv").write_text(table())
    frame = api.compile(path, code="surface:3", set="two-qubit-length=60ns", mean_t2="40us")
    bits = [api.to_stim(frame, noise="device", basis=b).compile_sampler(seed=1).sample(500) for b in "xz"]
    api.learn(frame, measurements=bits, calibration=path, output=tmp_path / "learned.json")
    assert json.loads((tmp_path / "learned.json").read_text())["durations"]["two_qubit_ns"] == 60
    # A learned file already holds those settings, so --mean-t2 is not applied to it again.
    assert api.validate(frame, calibration=tmp_path / "learned.json", max_shots=10, workers=1).results


def test_a_night_with_a_new_setting_is_a_change(chameleon):
    night = (
        "nightly",
        ROOT / "calibrations/example-lab.csv",
        "--state",
        "q",
        "--code",
        "surface:3",
        "--workers",
        1,
    )
    slower = ("--set", "readout-length=900ns")
    assert [chameleon.json(*night, *each)["action"] for each in ((), slower, slower)] == [
        "first",
        "updated",
        "kept",
    ]
