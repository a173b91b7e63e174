"""The public Python functions: they match the commands, are documented, and never print."""

import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
import stim

import chameleon_cli as api
from tests.helpers import ROOT, SAMPLES


def python(*arguments):
    """Run a new Python process, which must succeed. Return its stdout and stderr."""
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout, done.stderr


def test_the_functions_give_the_commands_documents(chameleon):
    printed = chameleon.json("compile", "willow", "--code", "surface:3", "--seed", 2, "-o", "f.json")
    frame = api.compile(api.load_calibration("willow"), code="surface:3", seed=2, output="g.json")
    assert frame.to_dict() | {"timing": None} == printed | {"timing": None}
    assert Path("g.json").read_bytes() == Path("f.json").read_bytes()
    assert api.read_frame(Path("f.json")).to_dict() == json.loads(Path("f.json").read_text())
    result = api.validate(frame, against=["css", "xzzx"], max_shots=5000, workers=1)
    assert result.to_dict() == chameleon.json(
        "validate", "f.json", "--against", "css,xzzx", "--max-shots", 5000, "--workers", 1
    )
    chameleon("export", "f.json", "--basis", "x", "--noise", "circuit", "-o", "m.stim")
    assert api.to_stim(frame, basis="x", noise="circuit") == stim.Circuit.from_file("m.stim")
    assert api.load_calibration("berlin").to_dict() == chameleon.json("inspect", "berlin")
    assert api.build_lut("color:5", output="t.h5").to_dict() == chameleon.json("inspect", "t.h5")


@pytest.mark.parametrize("name", ["compile", "validate"])
def test_every_flag_is_a_keyword(chameleon, name):
    flags = set(re.findall(r"^  (?:-\w, )?--([a-z0-9-]+)", chameleon(name, "--help").out, re.MULTILINE))
    shell_only = {"help", "json", "quiet", "plot", "require-gain", "require-no-harm"}
    keywords = inspect.signature(getattr(api, name)).parameters
    assert len(flags) > 20 and {flag.replace("-", "_") for flag in flags - shell_only} <= set(keywords)


@pytest.mark.parametrize("name", sorted(set(api.__all__) - {"__version__"}))
def test_every_public_name_documents_its_arguments_and_has_an_example(name):
    public = getattr(api, name)
    arguments = inspect.signature(public).parameters if inspect.isfunction(public) else ()
    assert ">>>" in public.__doc__ and all(argument in public.__doc__ for argument in arguments)


def test_a_script_with_no_main_guard_validates_on_two_workers_and_prints_nothing(tmp_path):
    (tmp_path / "script.py").write_text(
        "import sys, chameleon_cli as chameleon\n"
        "assert 'numpy' not in sys.modules\n"
        "heard, seen = [], []\n"
        "frame = chameleon.compile('willow', code='surface:3', on_warning=heard.append)\n"
        "result = chameleon.validate(frame, max_shots=9000, workers=2, progress=lambda *a: seen.append(a))\n"
        "assert tuple(heard) == frame.warnings and 'inferred' in heard[0] and seen[-1] == ('sampling', 1)\n"
        "print(result.results[0].x.shots)\n"
    )
    assert python(tmp_path / "script.py") == ("9000\n", "")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: api.compile("willow"), "no code"),
        (lambda: api.compile("willow", code="surface:3", seed=-1), "--seed -1"),
        (lambda: api.compile("willow", code="surface:3", objective="best"), "choose from"),
        (lambda: api.compile(api.load_calibration("willow"), code="surface:3", idle_ns=5), "already read"),
        (lambda: api.compile("willow", code="surface:5", lut=api.build_lut("surface:3")), "another code"),
        (lambda: api.validate(SAMPLES / "frame-v1.json", max_shots=0.5), "--max-shots"),
        (lambda: api.to_stim(SAMPLES / "frame-v1.json", basis="y"), "unknown basis"),
    ],
)
def test_bad_arguments_raise_our_error(call, cause):
    with pytest.raises(api.ChameleonError, match=cause):
        call()


def test_results_print_well_and_keep_users_text_as_text(tmp_path):
    (tmp_path / "<b>.csv").write_text("qubit,px,py,pz\n" + "".join(f"{q},1e-3,1e-3,2e-2\n" for q in range(9)))
    frame = api.compile(tmp_path / "<b>.csv", code="surface:3")
    assert re.search(r"class x .*% worse", repr(frame)) and "&lt;b&gt;.csv" in frame._repr_html_()
    result = api.validate(frame, max_shots=5000, workers=1)
    assert "against css: better" in repr(result) and "Type" not in repr(result)
    assert "<table>" in result._repr_html_()
    colour = api.compile("xyz:10", code="color:3", resample=0.03)
    assert "Type-A rate" in repr(api.validate(colour, max_shots=5000, workers=1))


def test_a_loose_bound_is_not_quoted():
    frame = api.compile("xyz:1000", code="surface:11", effort=0.01)
    assert frame.score.gap > 1 and "no useful bound" in repr(frame) and "within" not in repr(frame)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_manuals_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert "against css" in python("-c", "\n".join(blocks))[0]
