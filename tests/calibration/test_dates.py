"""Dates in a calibration: how they are parsed, --max-age, and tables that list a qubit on several dates."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from tests import vendor_files as vendor
from tests.calibration.test_readers import read, twirled

NOW = datetime.now(UTC)
CHECK = ("inspect", "cal.csv", "--idle-ns", 1000, "--max-age", "24h")


def write(header, *dates, ids=None):
    """Write cal.csv with one row for each date, in a column named `header`. T1 is 50 plus the row's index."""
    rows = "".join(
        f'"{date}",{qubit},{50 + row},40\n'
        for row, (qubit, date) in enumerate(zip(ids or range(9), dates, strict=False))
    )
    Path("cal.csv").write_text(f"{header},qubit,T1_us,T2_us\n{rows}")


@pytest.mark.parametrize(
    "header", ["date", "Timestamp", "last_updated", "Calibrated At", "time", "calDate", "datetime (UTC)"]
)
@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d %b %Y %H:%M",
        "%a %b %d %Y %H:%M:%S GMT+0000 (Coordinated Universal Time)",
        "%Y%m%d_%H%M%S",
        "unix",
    ],
)
def test_a_date_column_counts_however_it_is_spelled(chameleon, header, spelling):
    for moment, status in ((datetime(2020, 1, 16, 10, tzinfo=UTC), 2), (NOW - timedelta(hours=2), 0)):
        write(header, round(moment.timestamp()) if spelling == "unix" else moment.strftime(spelling))
        outcome = chameleon.run(*CHECK)
        # Early in a month, 03/04 can be read two ways, and is then refused.
        assert outcome.status == status or "could be" in outcome.err
        assert not status or "calibrated 2020-01-16 10:00" in outcome.err


def test_a_date_that_cannot_be_read_stops_only_max_age(chameleon):
    write("date", "last Tuesday")
    assert "row 2, column 'date'" in chameleon.refuses(*CHECK)
    chameleon(*CHECK[:4])


def test_qubits_with_old_values_are_named(chameleon):
    write("date", NOW.isoformat(), "2020-01-06")
    assert "1 qubit are older than --max-age of 24 h: 1 (2020-01-06)" in chameleon(*CHECK).err
    dated = vendor.WITH_ERRORS["ibm-json"] | {"last_update_date": NOW.isoformat()}
    assert f"{read(dated).dates.of_qubits['0']:%Y}" == "2020"


def test_a_history_gives_each_qubits_latest_row(chameleon):
    write("date", "2020-01-07", "2020-01-06", "2020-01-05", "2020-01-08", ids=[0, 0, 1, 1])
    device = read(Path("cal.csv").read_text())
    assert device.rates == {"0": pytest.approx(twirled(50, 40)), "1": pytest.approx(twirled(53, 40))}
    assert "history" in device.notes[0]
    write("date", "01/02/2020", "02/01/2020", ids=[0, 0])
    assert "day or the month" in chameleon.refuses(*CHECK[:4])
    write("date", "2020-01-06", "2020-01-06", ids=[0, 0])
    assert "duplicate" in chameleon.refuses(*CHECK[:4])


def test_a_total_row_under_the_dates_is_skipped(chameleon):
    Path("h.csv").write_text(
        "date,qubit,T1_us,T2_us\n2026-01-01,0,50,40\n2026-01-02,0,60,30\nTotal,0,110,70\n"
    )
    outcome = chameleon("inspect", "h.csv", "--idle-ns", 1000)
    assert "Total" in outcome.err and "1 usable qubit" in outcome.out
