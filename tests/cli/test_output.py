"""The layout of tables, of --help and of JSON."""

import json
import re
import shutil
import sys

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from chameleon_cli.cli.views.output import Output
from chameleon_cli.support.text import to_json
from tests.helpers import SAMPLES


@pytest.mark.parametrize("width", [50, 80, 200])
def test_a_wide_table_keeps_each_number_whole_beside_its_row_name(width, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    rows = [
        ["surface:3", field, *(f"{row}{column}.7% [23.4%, 84.5%]" for column in range(6))]
        for row, field in enumerate(("willow", "berlin"), 1)
    ]
    Output(as_json=False, quiet=False).table(["code", "field", *"abcdef"], rows)
    lines = capsys.readouterr().out.splitlines()
    for code, field, *numbers in rows:
        for number in numbers:
            (line,) = (line for line in lines if number in line)
            assert code in line and field in line and len(line) <= width


def piped_table(capsys, headers, rows, left=1):
    Output(as_json=False, quiet=False).table(headers, rows, left)
    return capsys.readouterr().out.splitlines()


def test_a_piped_table_wraps_its_prose_and_loses_no_word(capsys):
    reason = " ".join(f"word{number}" for number in range(80))
    lines = piped_table(capsys, ["night", "reason", "rate"], [["first", reason, "1.2e-3"]], left=2)
    assert 100 < max(map(len, lines)) <= 110
    assert re.findall(r"word\d+", " ".join(lines)) == reason.split()
    assert "first" in lines[2] and "1.2e-3" in lines[2]


def test_a_piped_table_of_many_numbers_is_split_and_repeats_its_row_names(capsys):
    numbers = [f"{column}.7% [23.4%, 84.5%]" for column in range(12)]
    lines = piped_table(capsys, ["code", *"abcdefghijkl"], [["surface:3", *numbers]])
    assert max(map(len, lines)) <= 110
    assert all(any(number in line and "surface:3" in line for line in lines) for number in numbers)


@pytest.mark.parametrize(
    "whole",
    [
        "`chameleon compile willow --code surface:7 -o frame.json`",
        "--max-shots 24000",
        "12.7% [3.4%, 24.5%]",
        "/srv/qec/some-long-name/" * 20,
    ],
    ids=["command", "flag", "interval", "path"],
)
def test_a_piped_table_never_breaks_a_command_a_number_or_a_path(capsys, whole):
    rows = [[str(count), "and " * count + whole + " comes last" * 9] for count in range(30)]
    lines = piped_table(capsys, ["row", "text"], rows, left=2)
    assert sum(whole in line for line in lines) == len(rows)


def test_a_piped_table_never_breaks_a_file_name_that_has_spaces(capsys):
    name = "the calibration of last night from the second fridge.csv"
    lines = piped_table(capsys, ["calibration", "reason"], [[name, "some prose " * 30]], left=2)
    assert name in lines[2] and max(map(len, lines)) <= 110


def test_the_piped_history_of_a_nightly_folder_fits(chameleon):
    shutil.copytree(SAMPLES / "nightly-v1", "qec", symlinks=True)
    table = chameleon("inspect", "qec").out.split("\n\n")[1].splitlines()
    assert max(map(len, table)) <= 110 and sum("tonight.csv" in line for line in table) == 2


def test_help_cuts_no_summary_short_and_breaks_no_flag_at_a_hyphen(chameleon):
    commands = chameleon("--help").out.partition("Commands:")[2]
    assert "..." not in commands
    for command in re.findall(r"^  (\S+)", commands, re.MULTILINE):
        page = chameleon(command, "--help").out
        assert not re.search(r"\w-$|<(list\[)?str|\u2011", page, re.MULTILINE), command


@given(
    st.lists(st.dictionaries(st.text('a}, {"'), st.text('a}, {"') | st.integers() | st.none()), min_size=1)
)
@example([{"id": "a}, {b"}, {"id": "c"}])
def test_json_has_one_record_to_a_line_whatever_its_names(records):
    lines = to_json(records).splitlines()[1:-1]
    assert [json.loads(line.rstrip(",")) for line in lines] == records
