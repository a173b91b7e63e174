"""The `constants` study: its list is complete, and its patches take effect and are undone."""

import ast
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from chameleon_cli.bench.studies import constant_cases
from chameleon_cli.bench.studies.constant_list import CONSTANTS, NOT_VARIED, reads_recorded
from chameleon_cli.bench.studies.constants import Case, case_rows, summary_row
from chameleon_cli.compiler import correction
from chameleon_cli.learning.fit import family_factor

BY_LABEL = {each.label: each for each in CONSTANTS}
NOT_NUMBERS = {
    "ANY_DISTANCE",
    "FAMILIES",
    "FIRST_NIGHT",
    "_FORECASTING",
    "_GATE_KINDS",
    "_NOT_WORKING",
    "_REMEDY",
}


@pytest.mark.parametrize(
    "module", sorted({each.module for each in CONSTANTS if "circuits." not in each.module})
)
def test_every_constant_of_a_module_is_varied_or_has_a_reason_not_to_be(module):
    tree = ast.parse(Path(import_module(f"chameleon_cli.{module}").__file__).read_text())
    assigned = [ast.unparse(node.targets[0]) for node in tree.body if isinstance(node, ast.Assign)]
    defined = {name for name in assigned if re.fullmatch("[A-Z_0-9]+", name)} - NOT_NUMBERS
    varied = {each.name.partition(".")[0] for each in CONSTANTS if each.module == module}
    excused = {name for modules in NOT_VARIED.values() for name in modules.get(module, "").split()}
    assert defined == varied | excused and not varied & excused


def test_every_patch_gives_another_value_and_is_undone_after_an_error():
    for constant in CONSTANTS:
        usual = constant.value
        for value in constant.settings().values():
            with pytest.raises(KeyError), constant.set_to(value):
                assert constant.value == value != usual
                raise KeyError
            assert constant.value == usual


def test_counts_stay_whole_and_factors_stay_above_one():
    assert BY_LABEL["fit._FIT_PASSES"].settings() == {"half": 2, "double": 10}
    assert BY_LABEL["news.MUCH_WORSE_FACTOR"].settings() == {"half": 1.25, "double": 2}


def test_a_patch_reaches_the_copies_that_were_made_on_import():
    with (
        BY_LABEL["correction._CORRECTING.min_failures"].set_to(7),
        BY_LABEL["news.MUCH_WORSE_FACTOR"].set_to(9),
    ):
        assert correction._FORECASTING.min_failures == 7
        assert import_module("chameleon_cli.api.nightly").MUCH_WORSE_FACTOR == 9
    with BY_LABEL["correction._CORRECTING.max_noise_factor"].set_to(4):
        assert correction._FORECASTING.max_noise_factor == 1
    assert correction._FORECASTING.min_failures == correction._CORRECTING.min_failures != 7


@pytest.mark.parametrize(("fitted", "is_read"), [(np.ones(3), True), (np.zeros(3), False)])
def test_a_constant_counts_as_read_only_if_its_branch_runs(fitted, is_read):
    with reads_recorded(CONSTANTS) as reads:
        family_factor(np.ones(3), fitted)
    assert [each.label for each in CONSTANTS if each.is_among(reads)] == ["fit._OUTLIER_FACTOR"] * is_read


def test_a_lower_threshold_trades_missed_alarms_for_needless_ones():
    half, double = case_rows(0, Case(("degrading",), constant_cases.degrading, (10,)), 0)
    assert half["needless"] > half["usually needless"] and double["missed"] > double["usually missed"]


def test_shared_work_does_not_hide_a_patch():
    from chameleon_cli.compiler import plan

    chip = constant_cases.made_up_chip(5, 1, dead=0.1)

    def count():
        return len(plan.adapted_patches(chip, 3, lambda *_: None, drops_harmful=False))

    with constant_cases.unchanged_work_shared():
        usual = count()
        with BY_LABEL["adapted_patches._MAX_RIVALS_PER_ROTATION"].set_to(0):
            assert count() < usual
        assert count() == usual


@pytest.mark.parametrize(("ratio", "finding"), [(0.04, "within the error"), (0.1, "worse"), (-0.1, "better")])
def test_noise_is_not_called_an_effect(ratio, finding):
    row = {"group": "g", "constant": "c", "setting": "half", "read": True, "changed": True}
    assert summary_row([row | {"log ratio": ratio, "variance": 0.02**2}])["finding"] == finding
