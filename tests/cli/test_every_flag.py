"""Every flag of every command changes something, is refused, or is said to have no effect.

A flag that is added later fails `test_every_flag_has_a_case` until it gets a row here.
"""

import json
import re
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import typer

import chameleon_cli as api
from chameleon_cli.api import nightly
from chameleon_cli.cli.app import make_app
from chameleon_cli.simulation.collection import pools
from tests.helpers import ROOT


class Case(NamedTuple):
    """How to test one flag.

    Attributes:
        value: The flag's value. "~" stands for a space within an argument.
        context: More arguments, with which the flag must change something. They are added to the command's
            `BASE_ARGUMENTS`, or replace those if they start with "=".
        may_be_idle: Whether the flag may silently do nothing without its context, as a permission, a limit or
            a default does until an input needs it. Any other flag must change something or be refused there
            too.
    """

    value: str = ""
    context: str = ""
    may_be_idle: bool = False


def reading_cases(source, rest):
    """Return the cases of the flags for reading a calibration. The file goes between `source` and `rest`."""
    return {
        "--format": Case("ibm-json"),
        "--idle-ns": Case("1500"),
        "--gate-noise": Case(),
        "--t2": Case("ramsey"),
        "--time-unit": Case("us", f"= {source} unitless.csv {rest}", may_be_idle=True),
        "--column": Case("t1=T2~echo~(us)"),
        "--set": Case("readout=0.5x"),
        "--mean-t2": Case("30us"),
        "--reset-flip": Case("0.05"),
        "--exclude": Case("3_3"),
    }


REFINING = "--refine --max-shots 4000 --model idle"
OUTPUT = {"--json": Case(), "--quiet": Case()}


def compile_cases(end):
    """Return the cases of the flags that `compile` and `nightly` share. `end` holds the last arguments."""
    return reading_cases("", f"--code surface:3 {end}") | {
        "--code": Case("color:3"),
        "--circuit": Case("x.stim,z.stim", f"= lab.csv {end}"),
        "--lut": Case("t.h5"),
        "--max-weight": Case("3"),
        "--scorer": Case("paths"),
        "--model": Case("idle"),
        "--objective": Case("x"),
        "--space": Case("binary"),
        "--method": Case("xy"),
        "--margin": Case("0.9"),
        "--effort": Case("0.001", f"= xyz:10 --code surface:7 {end}", may_be_idle=True),
        "--prove": Case(),
        "--time-limit": Case("0", f"= xyz:10 --code surface:7 --effort 0.001 --prove --time-limit 2 {end}"),
        "--seed": Case("1", "--rounds 4", may_be_idle=True),
        "--refine": Case("", "--max-shots 4000 --model idle", may_be_idle=True),
        "--qubits": Case("0_0,0_1,0_2,1_0,1_1,1_2,2_0,2_1,2_2"),
        "--reset": Case("keep"),
        "--decoupling": Case("xy8"),
        "--readout": Case("fast", f"= boston --code heavy-hex:3 {end}"),
        "--adapt": Case("", "--rounds 4", may_be_idle=True),
        "--allow-uncalibrated": Case("", f"= berlin --code surface:5 --no-adapt {end}", may_be_idle=True),
        "--max-age": Case("1s", f"= berlin --code surface:3 {end}", may_be_idle=True),
        "--resample": Case("0.01"),
        "--noise": Case("capacity", REFINING),
        "--rounds": Case("5"),
        "--measure-flip": Case("0.1", REFINING),
        "--gate-error": Case("0.01", f"{REFINING} --noise circuit"),
        "--max-shots": Case("5000", REFINING),
        "--decoder": Case("correlated"),
        "--candidates": Case("2", "--method cdsc --selection-shots 200"),
        "--selection-shots": Case("300", "--method cdsc --selection-shots 200"),
        "--workers": Case("2", "--rounds 4", may_be_idle=True),
    }


FROM_CIRCUITS = "= --circuit x.stim,z.stim --detections x.dets.npy,z.dets.npy"


def run_cases(output):
    """Return the cases of the flags that `learn` and `decode` share."""
    return (
        reading_cases(f"f.json --measurements x.npy,z.npy -o {output} --calibration", "")
        | OUTPUT
        | {
            "--circuit": Case("x.stim,z.stim", "= --measurements x.npy,z.npy"),
            "--measurements": Case("x.npy,z.npy,x.npy,z.npy"),
            "--detections": Case("x.dets.npy,z.dets.npy", "= f.json"),
            "--sweeps": Case("x.npy,z.npy"),
            "--observables": Case("x.obs.npy,z.obs.npy", FROM_CIRCUITS),
            "--rounds": Case("5"),
            "--basis": Case("x", "--measurements x.npy"),
            "--qubits": Case(
                ",".join(f"q{index}" for index in range(17)),
                f"{FROM_CIRCUITS} --observables x.obs.npy,z.obs.npy --calibration lab.csv -o {output}",
            ),
            "--calibration": Case("berlin"),
            "--decoder": Case("correlated"),
            "--output": Case(f"other-{output}"),
            "--plot": Case("p.svg"),
        }
    )


BASE_ARGUMENTS = {
    "compile": "lab.csv --code surface:3 -o out.json --workers 1",
    "nightly": "lab.csv --code surface:3 --state new --workers 1",
    "validate": "f.json --noise device --calibration lab.csv --max-shots 3000 --workers 1",
    "export": "f.json -o out.stim",
    "learn": "f.json --measurements x.npy,z.npy --calibration lab.csv -o out.json",
    "experiment": "f.json --against none --rounds 12,24 -o out",
    "decode": "f.json --measurements x.npy,z.npy --calibration lab.csv -o out.counts.csv",
    "inspect": "lab.csv",
    "build-lut": "color:5 -o out.h5",
    "bench": "circuit --preset smoke --code surface:3 --field willow --scale 0.05 --workers 1 -o out",
    "warm-up": "",
}
CASES = {
    "compile": compile_cases("-o out.json --workers 1")
    | OUTPUT
    | {
        "--output": Case("other.json"),
        "--previous": Case("f.json"),
        "--gates": Case("H,H,H,H,H,H,H,H,H"),
        "--min-gain": Case("0.9", "--previous f.json --objective x"),
        "--accept-losses": Case("", "= cut.csv --code surface:3 --previous f.json -o out.json"),
    },
    "nightly": compile_cases("--state new --workers 1")
    | {
        "--json": Case(),
        "--state": Case("qec"),
        "--effort": Case("0"),
        "--time-limit": Case("1"),
        "--measurements": Case("x.npy,z.npy", "--state qec --night NIGHT"),
        "--night": Case("NIGHT", "--state qec --measurements x.npy,z.npy"),
        "--rollback": Case(),
        "--check-shots": Case("500"),
        "--min-gain": Case("0.9", "--state qec --objective x", may_be_idle=True),
        "--accept-losses": Case("", "= cut.csv --code surface:3 --state qec", may_be_idle=True),
    },
    "validate": reading_cases("f.json --noise device --max-shots 3000 --calibration", "")
    | OUTPUT
    | {
        "--against": Case("xzzx"),
        "--noise": Case("capacity"),
        "--rounds": Case("5"),
        "--measure-flip": Case("0.1", "--noise circuit"),
        "--gate-error": Case("0.01", "--noise circuit"),
        "--gate-noise": Case("", "--noise phenomenological"),
        "--decoder": Case("correlated"),
        "--bp-iterations": Case("1", "--decoder bposd-fast"),
        "--osd-order": Case("0", "--decoder bposd-fast"),
        "--type-a": Case("off", "--json", may_be_idle=True),
        "--estimator": Case("splitting"),
        "--precision": Case("1", "--estimator splitting --max-shots 1000000 --precision 0.01"),
        "--max-shots": Case("100"),
        "--max-errors": Case("2"),
        "--seed": Case("1"),
        "--workers": Case("2"),
        "--scheduler": Case("nowhere://"),
        "--candidates": Case("1", "--against cdsc --selection-shots 500"),
        "--selection-shots": Case("3", "--against cdsc --selection-shots 500"),
        "--calibration": Case("berlin"),
        "--require-gain": Case(),
        "--require-no-harm": Case(),
        "--output": Case("counts.csv"),
        "--plot": Case("p.svg"),
    },
    "export": OUTPUT
    | {
        "--output": Case("other.stim"),
        "--basis": Case("x"),
        "--noise": Case("device"),
        "--rounds": Case("5"),
        "--measure-flip": Case("0.1"),
        "--gate-error": Case("0.01", "--noise circuit"),
        "--noiseless": Case(),
        "--gates": Case("gates.csv"),
    },
    "learn": run_cases("out.json"),
    "experiment": OUTPUT | {"--against": Case("css"), "--rounds": Case("12,20"), "--output": Case("other")},
    "decode": run_cases("out.counts.csv"),
    "inspect": reading_cases("", "")
    | OUTPUT
    | {
        "--reset-flip": Case("0.05", "--json", may_be_idle=True),
        "--budget": Case("", "= f.json"),
        "--calibration": Case("berlin", "= f.json --budget"),
        "--max-age": Case("1s", "= f.json --budget --calibration lab.csv", may_be_idle=True),
        "--plot": Case("p.svg"),
    },
    "build-lut": OUTPUT
    | {
        "--output": Case("other.h5"),
        "--max-weight": Case("5"),
        "--method": Case("sampled"),
        "--trials": Case("1", "--method sampled"),
        "--seed": Case("1", "--method sampled --trials 1"),
    },
    "bench": OUTPUT
    | {
        "--preset": Case("laptop", "--scale 0.001"),
        "--output": Case("other"),
        "--list": Case("", "= "),
        "--code": Case("surface:5"),
        "--field": Case("berlin"),
        "--seed": Case("1"),
        "--scale": Case("0.02"),
        "--runs": Case("missing", "= real-chip --preset smoke -o out"),
        "--estimate": Case(),
        "--workers": Case("2"),
        "--scheduler": Case("nowhere://"),
    },
    "warm-up": OUTPUT,
}

REFUSED = [
    ("compile lab.csv --code surface:3 -o out.json --decoder nonsense", "unknown decoder"),
    ("compile lab.csv --code surface:3 -o out.json --decoder chromobius", "Chromobius needs"),
]
USELESS = [
    ("compile lab.csv --code surface:3 -o out.json --decoder matching --model idle", "--decoder"),
    ("compile lab.csv --code surface:3 -o out.json --margin 0.1 --method xzzx", "--margin"),
    ("compile lab.csv --code surface:3 -o out.json --margin 0.1 --space binary", "--margin"),
    ("compile lab.csv --code surface:3 -o out.json --adapt --method cem", "--adapt"),
    ("validate f.json --reset-flip 0.01", "--reset-flip"),
    ("export f.json -o out.csv --rounds 5", "--rounds"),
    ("export f.json -o out.csv --basis x", "--basis"),
    ("export f.json -o out.qasm --noise capacity", "--noise"),
    ("export f.json -o out.qasm --gate-error 0.01", "--gate-error"),
    ("export f.json -o out.stim --noiseless --measure-flip 0.01", "--measure-flip"),
    ("learn --circuit x.stim --measurements x.npy --basis z -o out.json", "--basis"),
    ("inspect f.json --budget --max-age 1h", "--max-age"),
    ("bench --list --code surface:3", "--code"),
    ("bench luts --preset smoke --code surface:3 --runs . -o out", "--runs"),
    ("bench real-chip --field willow --estimate", "--field"),
    ("build-lut surface:3 --trials 5 -o out.h5", "--trials"),
]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    table = (ROOT / "calibrations" / "example-lab.csv").read_text()
    (folder / "lab.csv").write_text(table)
    (folder / "unitless.csv").write_text(table.replace(" (us)", ""))
    (folder / "cut.csv").write_text(table.replace("yes", "no", 6))
    api.build_lut("surface:3", max_weight=3, output=folder / "t.h5")
    frame = api.compile(folder / "lab.csv", code="surface:3", output=folder / "f.json", workers=1)
    api.nightly(folder / "lab.csv", code="surface:3", state=folder / "qec", workers=1)
    for basis in "xz":
        circuit = api.to_stim(frame, noise="device", basis=basis)
        circuit.to_file(folder / f"{basis}.stim")
        results = circuit.compile_sampler(seed=1).sample(1000)
        events, flips = circuit.compile_m2d_converter().convert(
            measurements=results, separate_observables=True
        )
        for ending, bits in ((".npy", results), (".dets.npy", events), (".obs.npy", flips)):
            np.save(folder / f"{basis}{ending}", bits)
    return folder


OUTCOMES = {}


@pytest.fixture
def outcome_of(chameleon, inputs, tmp_path, monkeypatch):
    """A function that runs a command line on fresh inputs, and returns all that it did, apart from times."""
    pool_sizes = []
    executor = pools.ProcessPoolExecutor
    monkeypatch.setattr(
        pools, "ProcessPoolExecutor", lambda size, *rest: pool_sizes.append(size) or executor(size, *rest)
    )

    compiled = []
    compile_request = nightly.compile_request

    def compile_for_a_night(*arguments, **keywords):
        frame = compile_request(*arguments, **keywords)
        compiled.append(repr(frame))
        return frame

    # A night prints little of what it compiled.
    monkeypatch.setattr(nightly, "compile_request", compile_for_a_night)

    def run(words):
        if words not in OUTCOMES:
            shutil.copytree(inputs, folder := tmp_path / str(len(OUTCOMES)), symlinks=True)
            monkeypatch.chdir(folder)
            pool_sizes.clear()
            compiled.clear()
            night = (folder / "qec" / "current").resolve().name
            done = chameleon.run(*(word.replace("~", " ") for word in words.replace("NIGHT", night).split()))
            files = {
                str(path): content_of(path)
                for path in Path().rglob("*")
                if path.is_file() and not (inputs / path).exists()
            }
            assert done.status in (0, 1, 2), done.err
            OUTCOMES[words] = (
                done.status,
                without_times(done.out),
                without_times(done.err),
                files,
                pool_sizes + compiled,
            )
        return OUTCOMES[words]

    return run


def without_times(text):
    return re.sub(
        r"[\d.,]+ (core-)?s(econds)?\b|\d\d:\d\d:\d\d|(?<=seconds\": )[\d.e-]+|^.*: \d+%\n",
        "",
        text,
        flags=re.MULTILINE,
    )


def content_of(path):
    """Return what to compare of an output file: its text without times, or a frame without its options."""
    if path.suffix in (".svg", ".png") or path.name.endswith("counts.csv"):
        return None
    text = without_times(path.read_text("latin-1"))
    if '"chameleon-frame"' not in text[:50]:
        return text
    # A flag that is only written down has changed nothing.
    return {key: value for key, value in json.loads(text).items() if key != "options"}


def test_every_flag_has_a_case():
    commands = typer.main.get_command(make_app()).commands
    flags = {
        name: {each.opts[0] for each in command.params if each.param_type_name == "option"}
        for name, command in commands.items()
    }
    flags["nightly"].remove("--quiet")  # It prints only news, with or without.
    assert flags == {name: set(cases) for name, cases in CASES.items()}


@pytest.mark.parametrize(
    ("command", "flag"), [(command, flag) for command in CASES for flag in CASES[command]]
)
def test_a_flag_changes_something_or_is_refused(outcome_of, command, flag):
    value, context, may_be_idle = CASES[command][flag]
    usual = f"{command} {BASE_ARGUMENTS[command]}"
    together = f"{command} {context[1:]}" if context.startswith("=") else f"{usual} {context}".strip()
    assert outcome_of(f"{together} {flag} {value}") != outcome_of(together)
    if context and not may_be_idle:
        assert outcome_of(f"{usual} {flag} {value}") != outcome_of(usual)


@pytest.mark.parametrize("command", BASE_ARGUMENTS)
def test_the_base_arguments_work_and_give_the_same_outcome_twice(outcome_of, command):
    usual = f"{command} {BASE_ARGUMENTS[command]}"
    assert outcome_of(usual)[0] == 0 and outcome_of(usual) == outcome_of(usual + "  ")


@pytest.mark.parametrize(("words", "cause"), REFUSED)
def test_a_decoder_that_cannot_be_used_is_refused(outcome_of, words, cause):
    status, _, message, files, _ = outcome_of(words)
    assert (status, files) == (2, {}) and cause in message


@pytest.mark.parametrize(("words", "flag"), USELESS)
def test_a_flag_that_other_flags_make_useless_is_named_even_under_quiet(outcome_of, words, flag):
    status, _, message, _, _ = outcome_of(f"{words} --quiet")
    assert status == 0 and f"warning: {flag} has no effect" in message
