import dataclasses
import subprocess
import sys

import pytest
import typer

from chameleon_cli.cli.app import make_app
from chameleon_cli.cli.startup import convert_without_pydantic, defer_dataclass_methods


def test_a_compile_loads_only_what_it_needs(tmp_path):
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules)); "
        "from chameleon_cli.cli.main import main; main()"
    )
    command = [sys.executable, "-c", script, "compile", "willow", "--code", "surface:7", "-o", "f.json", "-q"]
    # The first run may have to compile kernels, which loads all of numba.
    for _ in range(2):
        loaded = set(subprocess.check_output(command, cwd=tmp_path, text=True).split())
    assert "chameleon_cli.cli.compile" in loaded
    assert not loaded & {"pydantic", "galois", "matplotlib", "pymatching", "chameleon_cli.cli.validate"}


def test_deferred_dataclass_methods_behave_as_the_usual_ones():
    defer_dataclass_methods()

    @dataclasses.dataclass(frozen=True, order=True)
    class Point:
        x: int
        label: str = dataclasses.field(default="", compare=False)

    assert repr(Point(1)).endswith("Point(x=1, label='')")
    assert Point(1, "a") == Point(1, "b") != Point(2) and Point(1) < Point(2)
    assert len({Point(1, "a"), Point(1, "b"), Point(2)}) == 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        Point(1).x = 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        del Point(1).x


def outcome(parameter, context, value):
    try:
        result = parameter.process_value(context, value)
    except Exception as error:
        return type(error)
    return type(result), result


@pytest.mark.parametrize("text", [None, "3", "0.5", "a b/c.json", "", "-"])
def test_every_flag_is_converted_as_typer_would_convert_it(text):
    ours, typers = (typer.main.get_command(make_app()).commands for _ in range(2))
    for name, command in ours.items():
        convert_without_pydantic(command.params)
        context = typer.Context(command)
        for parameter, untouched in zip(command.params, typers[name].params, strict=True):
            value = parameter.default if text is None else text
            assert outcome(parameter, context, value) == outcome(untouched, context, value), (name, parameter)
