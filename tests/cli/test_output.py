import sys

import pytest

from chameleon_cli.cli.views.output import Output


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
