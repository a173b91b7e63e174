"""Every format gives the same chip however the file was saved, and a bad file gets a clear refusal."""

import csv
import io
import json
import math
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.loader import load_device, parse_device
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError
from tests import vendor_files as vendor
from tests.helpers import finish
from tests.mutations import edits, mutated, mutations


def read(content, **settings):
    """Return the `Device` in some bytes, text or JSON. The idle time is 1,000 ns unless `settings` says."""
    content = content if isinstance(content, bytes | str) else json.dumps(content)
    data = content.encode("utf-8", "surrogatepass") if isinstance(content, str) else content
    return parse_device(data, "cal.txt", Settings(**{"idle_ns": 1000} | settings))


def twirled(t1, t2, idle=1.0):
    """Return the expected (px, py, pz), computed without the code under test. Times are in microseconds."""
    px = (1 - math.exp(-idle / t1)) / 4
    return px, px, (1 - math.exp(-idle / t2)) / 2 - px


@pytest.mark.parametrize("name", vendor.FILES)
def test_every_format_gives_the_same_device(name):
    expected = np.array([twirled(*times) for times in vendor.TIMES_US])
    device = read(vendor.FILES[name])
    assert [qubit[-1] for qubit in device.rates] == ["0", "1", "2"]
    assert np.array(list(device.rates.values())) == pytest.approx(expected, rel=1e-9)
    assert read(vendor.FILES[name], format=device.origin).digest == device.digest
    if name != "lab":
        noisy = np.array(list(read(vendor.FILES[name], gate_noise=True).rates.values()))
        # Google's value is a Pauli error, of which 4/15 falls on each Pauli of each qubit.
        fraction = 4 / 15 if name == "google" else 1 / 3
        assert noisy == pytest.approx(expected + np.array([[0.0125], [0.0165], [0.004]]) * fraction, rel=1e-9)


def test_willow_check_values(chameleon):
    willow = chameleon.json("inspect", "willow")
    assert [willow["qubits"][0][key] for key in ("id", "px", "py", "pz")] == [
        "0_6",
        *(pytest.approx(rate, rel=2e-5) for rate in (2.62913e-3, 2.62913e-3, 7.4459e-3)),
    ]
    assert len(willow["qubits"]) == 105 and round(100 * willow["statistics"]["share_biased"]) == 43


def rewritten(text, cell=lambda cell: cell, **dialect):
    """Return CSV text with `cell` applied to every cell, written in another `csv` dialect."""
    stream = io.StringIO()
    csv.writer(stream, **dialect).writerows([list(map(cell, row)) for row in csv.reader(io.StringIO(text))])
    return stream.getvalue()


def workbook(text):
    """Return CSV text as an .xlsx file, with the table under a title on its second sheet."""
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("tonight")
    for row in [["A title"], [], *csv.reader(io.StringIO(text))]:
        sheet.append(
            [None, *(float(cell) if re.fullmatch(r"[-0-9.e]+", cell) else cell or None for cell in row)]
        )
    book.save(stream)
    return stream.getvalue()


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "cp850": lambda text: text.encode("cp850"),
    "mojibake": lambda text: text.encode().decode("cp1252"),
    "greek mu": lambda text: text.replace("µ", "μ"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "upper": str.upper,
    "lower": str.lower,
    "tabs": lambda text: rewritten(text, delimiter="\t"),
    "decimal commas": lambda text: rewritten(text, lambda cell: cell.replace(".", ","), delimiter=";"),
    "quoted decimal commas": lambda text: rewritten(text, lambda cell: cell.replace(".", ",")),
    "padded": lambda text: rewritten(text, lambda cell: f" {cell}\u00a0"),
    "title": lambda text: "Calibration, Tuesday; T1 and T2\n\n" + text,
    "sep line": lambda text: "sep=;\n" + rewritten(text, delimiter=";"),
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n"),
    "cp932": lambda text: text.replace("µ", "μ").encode("cp932"),
    "gbk": lambda text: text.replace("µ", "μ").encode("gbk"),
    "fence": lambda text: f"```csv\n{text}```\n",
    "title like a header": lambda text: "T1 times,T2 times\n" + text,
    "units row": lambda text: text.replace("\n", "\n-,-,-\n", 1),
    "summary row": lambda text: text + "Average,1,2\n",
    "xlsx": workbook,
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them(form):
    for text in (*vendor.TABLES.values(), vendor.PAULI):
        assert read(SAVED_AS[form](text)).digest == read(text).digest


@pytest.mark.parametrize(
    "text",
    [
        "qubit,px,py,pz\n0,0.1%,0.15 %,1.25%\n1,0.2%,0%,0.4%\n2,0.01%,0.3%,0.05%\n",
        "pZ (%);p_y [%];P X %;Qubit ID\n1,25;0,15;0,1;0\n0,4;0;0,2;1.0\n0,05;0,3;0,01;2\n",
        "qubit px py pz\n0  0.001 0.0015 0.0125\n1  0.002 0 0.004\n2  1e-4 0.003 0.0005\n",
        "# " + vendor.PAULI,
        json.dumps(list(csv.DictReader(io.StringIO(vendor.PAULI)))),
        '{"qubits": {"0": {"px": 0.001, "py": 0.0015, "pz": 0.0125}, "1": {"px": 0.002, "py": 0, "pz": '
        '0.004}, "2": {"px": 1e-4, "py": 0.003, "pz": 0.0005}}}',
        '{"qubit": [0, 1, 2], "px": [0.001, 0.002, 1e-4], "py": [0.0015, 0, 0.003], "pz": [0.0125, '
        "0.004, 0.0005]}",
    ],
)
def test_forms_of_a_table_of_pauli_rates(text):
    assert read(text).rates == {
        "0": (0.001, 0.0015, 0.0125),
        "1": (0.002, 0, 0.004),
        "2": (1e-4, 0.003, 0.0005),
    }


@pytest.mark.parametrize(
    "text",
    [
        "qubit,T1 (s),T2 (s)\nA,1.2e-3,5.05e-5\n",
        'qubit,t1_us,t2_us\nA,"1,200",50.5\n',
        "qubit;T1 in us;T2 in us\nA;1.200;50,5\n",
        "qubit,T1,T2\n,ms,us\nA,1.2,50.5\n",
        "qubit,T1 (ms),T2,f\n-,[ms],[µs],[GHz]\nA,1.2,50.5,5\n",
        "qubit,T1,T2\nA,1.2 ms,50.5µs\n",
        "qubit,T1 (us),T2* (us),T2 (us)\nA,1200,20,50.5\n",
        "qubit,T1 (us),T2 (us),T2 echo (us)\nA,1200,20,50.5\n",
    ],
)
def test_forms_of_a_lab_table(text):
    assert read(text).rates["A"] == pytest.approx(twirled(1200, 50.5))


def test_a_guessed_encoding_or_a_skipped_row_gets_a_warning():
    assert "Windows-1252" in read(vendor.PAULI.replace("\n2,", "\né,").encode("cp1252")).notes[0]
    assert "row 5 (Total)" in read(vendor.PAULI + "Total,0.1,0.1,0.1\n").notes[0]
    assert list(read(vendor.PAULI.replace("\n2,", "\né,").encode() + b"# \xff").rates) == ["0", "1", "é"]


def test_ids_can_be_given_as_the_file_writes_them():
    assert list(read(vendor.IBM_2019, exclude=("Q1",)).excluded) == ["1"]


def test_standard_input(tmp_path):
    (tmp_path / "cal").write_bytes(workbook(vendor.IBM_2024))
    with open(tmp_path / "cal") as stream:
        status, out, _ = finish("inspect", "-", "--json", stdin=stream)
    assert status == 0 and json.loads(out)["sha256"] == read(vendor.IBM_2024).digest


def test_an_ibm_download_is_placed(chameleon, tmp_path):
    from tests.helpers import grid_edges

    (tmp_path / "ibm.csv").write_text(vendor.ibm_2026(56, grid_edges(8, 7), times={0: ("", "")}))
    frame = chameleon.json("compile", "ibm.csv", "--code", "surface:3", "-o", "f.json")
    assert all(
        int(qubit["id"]) == 7 * qubit["row"] + qubit["col"] for qubit in frame["qubits"] + frame["ancillas"]
    )
    assert (
        frame["excluded"] == [{"id": "0", "reason": "missing T1 and T2"}]
        and frame["inputs"]["idle_ns_used"] == 1000
    )


@pytest.mark.parametrize(
    "content",
    [
        vendor.ibm_2026(uncalibrated=[(1, 2)]),
        vendor.IBM_2024.replace("0.004", "1"),
        mutated(vendor.ibm_properties(), ("gates", 2, "parameters", 0, "value"), 1),
        vendor.braket(fidelity=0.5),
    ],
)
def test_each_way_of_saying_uncalibrated(content):
    assert read(content).couplers == {frozenset("01"): pytest.approx(0.0125), frozenset("12"): None}


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (vendor.IBM_2024.replace("80.5", ""), "missing T1"),
        (vendor.IBM_2024.replace("120.25", "N/A"), "missing T2"),
        (vendor.IBM_2024.replace("80.5", "0"), "T1 is not a positive"),
        (vendor.IBM_2024.replace("80.5", "inf"), "T1 is not a positive"),
        (vendor.IBM_2024.replace("660,true", "660,No"), "not operational"),
        (mutated(vendor.ibm_properties(), ("qubits", 1, 0), ...), "missing T1"),
        (mutated(vendor.braket(), ("provider", "properties", "one_qubit", "1"), {}), "missing T2"),
        (
            mutated(vendor.braket(echo=False), ("standardized", "oneQubitProperties", "1"), ...),
            "missing T1 and T2",
        ),
    ],
)
def test_unmeasured_qubits_are_excluded_and_cannot_be_insisted_on(content, reason):
    device = read(content)
    assert list(device.rates) == ["0", "2"] and reason in device.excluded["1"]
    with pytest.raises(ChameleonError, match=reason):
        device.rates_of(["0", "1"])


def test_long_t2_is_clamped_with_one_warning(chameleon, tmp_path):
    (tmp_path / "lab.csv").write_text("qubit,T1 (us),T2 (us)\na,50,130\nb,60,125\nc,50,60\n")
    outcome = chameleon("inspect", "lab.csv", "--idle-ns", 1000, "--json")
    assert [qubit["pz"] == 0 for qubit in json.loads(outcome.out)["qubits"]] == [True, True, False]
    assert outcome.err.count("warning") == 1 and "a, b" in outcome.err


def test_echo_is_preferred_with_a_warning_and_can_be_overruled():
    echo, ramsey = read(vendor.braket()), read(vendor.braket(), t2="ramsey")
    assert "echo was used" in echo.notes[0] and (echo.t2_kind, ramsey.t2_kind) == ("echo", "ramsey")
    assert ramsey.rates["0"] == pytest.approx(twirled(100, 25))
    with pytest.raises(ChameleonError, match="drop --t2"):
        read(vendor.braket(echo=False), t2="echo")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (vendor.PAULI.replace("0.002", "-0.002"), "qubit 1: px = -0.002 is negative"),
        (vendor.PAULI.replace("0.002", "NaN"), "row 3, qubit 1: px is NaN"),
        (vendor.PAULI.replace("0.004", "0.5"), "qubit 1: pz+py = 0.5"),
        (vendor.PAULI.replace("0.002,0,0.004", "0.3,0,0.3"), "qubit 1: px+pz"),
        (vendor.PAULI.replace("\n2,", "\n1,"), "row 4: duplicate qubit id '1'"),
        (vendor.PAULI.replace("0.002", "abc"), "row 3, column 'px': 'abc' is not a number"),
        (vendor.PAULI.replace("0.002", "0,002"), "row 3 has 5 cells"),
        (vendor.PAULI.replace(",pz", ",other"), 'no "pz" column'),
        ("qubit,px,py,pz\n", "no qubits"),
        ("qubit,T1,T2\n0,50,60\n", "unit is missing"),
        ("qubit,T1 (us),T2 (us)\n0,5e-5,6e-5\n", "implausibly short"),
        ("qubit,T1 (s),T2 (s)\n0,50,60\n", "implausible"),
        ("qubit,T1 (us),T2 (ms)\n0,50,60\n", "right unit"),
        ("qubit\tT1 (us)\tT2 (us)\n0\t1,200\t60\n", "decimal comma or a thousands"),
        ("qubit,T1 (us),T2 (us),row,col\n0,50,60,1,1\n1,50,60,1,1\n", "share row and column"),
        ("hello\n", "no header row"),
        ('{"qubits": [', "not valid JSON"),
        ('// note\n{"qubits": []}', "not valid JSON"),
        (vendor.IBM_2019.replace("Q2,", "spare,"), "not like 7 or Q7"),
        ("[" * 100 + "]" * 100, "nested past the limit"),
        ("[" * 100_000, "nested past the limit"),
        ("qubit,px,py,pz\n" + "".join(f"{q},0,0,0\n" for q in range(20_001)), "limit of 20,000"),
    ],
    ids=lambda value: value[:25],
)
def test_bad_calibrations_are_refused_by_name(chameleon, tmp_path, text, cause):
    (tmp_path / "cal.csv").write_text(text)
    message = chameleon.refuses("inspect", "cal.csv", "--idle-ns", 1000)
    assert "cal.csv" in message and cause in message


def test_a_file_without_durations_asks_for_the_idle_time():
    with pytest.raises(ChameleonError, match="--idle-ns"):
        read(vendor.IBM_2019, idle_ns=None)


def test_size_limits(chameleon, tmp_path):
    assert "64 MiB" in chameleon.refuses("inspect", "/dev/zero")
    with (
        zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("sheet", "w") as sheet,
    ):
        for _ in range(1 + limits.UNPACKED_BYTES // 2**20):
            sheet.write(bytes(2**20))
    assert "bytes unpacked" in chameleon.refuses("inspect", "big.xlsx")


def test_synthetic_fields():
    rates = np.array(list(load_device("xyz:10", Settings(), n=3000, rate=0.012).rates.values()))
    assert np.sort(rates) == pytest.approx(np.tile([0.001, 0.001, 0.01], (3000, 1)))
    assert np.bincount(rates.argmax(axis=1)) == pytest.approx([1000] * 3, abs=90)
    willow = np.array(list(load_device("willow", Settings(), n=0).rates.values()))
    drawn = np.array(list(load_device("willow", Settings(), n=200, rate=0.004, seed=1).rates.values()))
    assert drawn.sum(axis=1).mean() == pytest.approx(0.004)
    assert np.isclose((drawn[:, 2] / drawn[:, 0])[:, None], willow[:, 2] / willow[:, 0]).any(axis=1).all()


def assert_device_or_refusal(content):
    """Assert that `content` gives valid rates, or else a `ChameleonError` that names the file."""
    try:
        rates = np.array(list(read(content, gate_noise=True).rates.values()))
    except ChameleonError as error:
        assert str(error).startswith("cal.txt: ")
    else:
        assert (rates >= 0).all() and (rates.sum(axis=1) - rates.min(axis=1) < 0.5).all()


@pytest.mark.parametrize("name", vendor.DOCUMENTS)
@given(data=st.data())
def test_any_json_edit_gives_a_device_or_our_error(name, data):
    assert_device_or_refusal(data.draw(mutations(vendor.DOCUMENTS[name])))


@pytest.mark.parametrize(
    "text",
    [*vendor.TABLES.values(), vendor.PAULI, '[{"id": 0, "px": 0.1, "py": 0, "pz": 0, "row": 1, "col": 2}]'],
    ids=range(8),
)
@given(data=st.data())
def test_any_text_edit_gives_a_device_or_our_error(text, data):
    assert_device_or_refusal(data.draw(edits(text)))


BOOK = workbook(vendor.LAB)


@given(
    st.binary(max_size=60)
    | st.builds(
        lambda at, junk: BOOK[:at] + junk + BOOK[at + 1 :], st.integers(0, len(BOOK)), st.binary(max_size=2)
    )
)
def test_any_bytes_give_a_device_or_our_error(content):
    assert_device_or_refusal(content)
