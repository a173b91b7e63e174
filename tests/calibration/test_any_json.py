"""Qubits are found in JSON of any shape, including other lab software's files and pandas' layouts."""

import json

import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chameleon_cli.support.errors import ChameleonError
from tests import vendor_files as vendor
from tests.calibration.test_readers import assert_device_or_refusal, read, twirled
from tests.mutations import mutations

EXPECTED = {"7": pytest.approx(twirled(50, 40)), "3": pytest.approx(twirled(60, 30))}
TIMES = {"7": (50, 40), "3": (60, 30)}
INDEXED = pandas.DataFrame({"T1_us": [50, 60], "T2_us": [40, 30]}, index=[7, 3])
NESTED = {
    "keyed": {
        "chip": {
            "median": {"T1_us": 1, "T2_us": 1},
            "q": {q: {"T1_us": a, "T2_us": b} for q, (a, b) in TIMES.items()},
        }
    },
    "deeper": {
        "run": [{"id": q, "coherence": {"t1": f"{a} us", "t2_echo": f"{b}us"}} for q, (a, b) in TIMES.items()]
    },
    "with units": {
        q: {"T1": {"value": a, "unit": "us"}, "T2": {"value": b * 1000, "unit": "ns"}}
        for q, (a, b) in TIMES.items()
    },
    "shared unit": {
        "unit": "us",
        "data": [{"qubit": q, "T1": [a, 1], "T2": [b, 1]} for q, (a, b) in TIMES.items()],
    },
    "parameters": {
        "x": {
            q: [{"name": n, "value": v, "unit": "us"} for n, v in zip(("T1", "T2"), t, strict=True)]
            for q, t in TIMES.items()
        }
    },
    "columns": {"results": {"qubit": [7, 3], "T1 (us)": [50, 60], "T2 (us)": [40, 30]}},
}


@pytest.mark.parametrize("name", NESTED)
def test_records_are_found_at_any_depth(name):
    assert read(NESTED[name]).rates == EXPECTED


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records", "lines", "csv"])
def test_pandas_layouts(orient):
    named = INDEXED.rename_axis("qubit").reset_index()
    for table in (named,) if orient in ("records", "lines") else (named, INDEXED):
        options = {"orient": "records", "lines": True} if orient == "lines" else {"orient": orient}
        assert read(table.to_csv() if orient == "csv" else table.to_json(**options)).rates == EXPECTED


def test_times_with_no_unit_need_one():
    document = {"qubits": {q: {"T1": a / 1e6, "T2": b / 1e6} for q, (a, b) in TIMES.items()}}
    with pytest.raises(ChameleonError, match="--time-unit"):
        read(document)
    assert read(document, time_unit="s").rates == EXPECTED
    assert read("qubit,T1,T2 (ms)\n7,50,0.04\n3,60,0.03\n", time_unit="us").rates == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            json.dumps({"name": "chip", "frequencies": [5.1]}),
            "no qubit records with T1 and T2.*'frequencies'",
        ),
        (json.dumps([{"qubit": 0, "T1_us": 5}]), "no qubit records"),
        (repr({"qubits": [{"T1": 5}]}), "printed Python dict"),
        ('{"qubits": None}', "printed Python dict"),
    ],
)
def test_a_refusal_names_the_real_cause(text, cause):
    with pytest.raises(ChameleonError, match=cause):
        read(text)


DOCUMENTS = NESTED | {name: each for name, each in vendor.WITH_ERRORS.items() if isinstance(each, dict)}


@pytest.mark.parametrize("name", DOCUMENTS)
@given(data=st.data())
def test_any_edit_gives_a_device_or_our_error(name, data):
    assert_device_or_refusal(data.draw(mutations(DOCUMENTS[name])))
