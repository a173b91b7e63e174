import json
import sys

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from chameleon_cli.cli.views.output import Output
from chameleon_cli.support.text import to_json


@pytest.mark.parametrize("width", [50, 80, 200])
def test_a_wide_table_keeps_each_figure_whole_beside_its_row_name(width, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    rows = [
        ["surface:3", field, *(f"{row}{column}.7% [23.4%, 84.5%]" for column in range(6))]
        for row, field in enumerate(("willow", "berlin"), 1)
    ]
    Output(as_json=False, quiet=False).table(["code", "field", *"abcdef"], rows)
    lines = capsys.readouterr().out.splitlines()
    for code, field, *figures in rows:
        for figure in figures:
            (line,) = (line for line in lines if figure in line)
            assert code in line and field in line and len(line) <= width


@given(
    st.lists(st.dictionaries(st.text('a}, {"'), st.text('a}, {"') | st.integers() | st.none()), min_size=1)
)
@example([{"id": "a}, {b"}, {"id": "c"}])
def test_json_has_one_record_to_a_line_whatever_its_names(records):
    lines = to_json(records).splitlines()[1:-1]
    assert [json.loads(line.rstrip(",")) for line in lines] == records
