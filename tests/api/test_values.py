"""Python takes what the command line takes, and raises `ChameleonError` for anything else."""

import contextlib
import inspect
from pathlib import Path

import numpy as np
import pytest

import chameleon_cli as api
from tests.helpers import SAMPLES, write_table

FRAME = SAMPLES / "nightly-v1" / "current" / "frame.json"
CALLS = {
    "compile": {"calibration": "willow", "code": "surface:3", "model": "idle"},
    "validate": {"frame": FRAME, "max_shots": 20, "workers": 1},
    "nightly": {"calibration": "willow", "code": "surface:3", "state": "qec", "workers": 1},
    "learn": {"runs": FRAME, "measurements": np.zeros((5, 3))},
    "experiment": {"frames": FRAME, "against": "none", "rounds": 1},
    "decode": {"runs": FRAME, "measurements": np.zeros((5, 3))},
    "load_calibration": {"source": "willow"},
    "build_lut": {"code": "surface:3"},
    "read_frame": {"path": FRAME},
    **{name: {"frame": FRAME} for name in ("to_stim", "to_qasm", "to_qiskit", "to_cirq", "error_budget")},
}
ALWAYS_REFUSED = [object(), b"1", {"a": 1}, [object()], 1j]
SOMETIMES_VALID = ["a\0b", -1, 2.5, float("nan"), True, "", "nonsense", [], [3], np.arange(2)]


def test_every_public_function_is_called_here():
    assert set(CALLS) == {name for name in api.__all__ if inspect.isfunction(getattr(api, name))}


@pytest.mark.parametrize("name", CALLS)
def test_no_value_of_any_keyword_raises_another_error(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function = getattr(api, name)
    for keyword in inspect.signature(function).parameters:
        for value in ALWAYS_REFUSED:
            with pytest.raises(api.ChameleonError):
                function(**CALLS[name] | {keyword: value})
        # A night passes its options to `compile`, and those that it accepts take seconds each.
        for value in (
            SOMETIMES_VALID if name != "nightly" or keyword in ("state", "night", "measurements") else ()
        ):
            if not (keyword == "refine" and value is True):
                with contextlib.suppress(api.ChameleonError):
                    function(**CALLS[name] | {keyword: value})


def test_an_unknown_keyword_raises_our_error_which_is_also_a_type_error():
    with pytest.raises(api.ChameleonError, match="colour") as caught:
        api.compile("willow", colour="red")
    assert isinstance(caught.value, TypeError)


def test_numpy_numbers_and_digits_give_the_frame_that_plain_ones_do(tmp_path):
    options = {"rounds": 4, "seed": 2, "effort": 0.5, "idle_ns": 900, "exclude": ["45"], "max_weight": 5}
    odd = {
        "rounds": np.int64(4),
        "seed": "2",
        "effort": np.float32(0.5),
        "idle_ns": np.int32(900),
        "exclude": np.int64(45),
        "max_weight": np.uint8(5),
    }
    for name, given in (("a", options), ("b", odd)):
        api.compile("berlin", code=np.str_("surface:3"), output=tmp_path / name, workers=np.int8(1), **given)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    result = api.validate(
        tmp_path / "a", max_shots=np.int64(50), rounds=np.int16(2), seed=np.int64(1), workers=1
    )
    assert result.to_dict()["noise"]["rounds"] == 2


@pytest.mark.parametrize("against", ["none", ["none"], ("none",), []])
def test_none_is_no_rival(against):
    assert api.validate(FRAME, against=against, max_shots=10, workers=1).comparisons == []


def test_an_age_may_be_a_number_of_hours(tmp_path):
    table = write_table(Path(tmp_path, "t.csv"), np.full((9, 3), 1e-3))
    assert api.compile(table, code="surface:3", max_age=26).code.n == 9
    with pytest.raises(api.ChameleonError, match="past --max-age of 26 h"):
        api.load_calibration("berlin", max_age=26)
