"""Couplers' kinds of gate and own names, general statements of units, and Braket's provider sections."""

import json
from pathlib import Path

import pytest

import chameleon_cli as api
from chameleon_cli.calibration.tables import json_table
from chameleon_cli.support.progress import Doubt
from tests import vendor_files as vendor

QUBITS = {qubit: {"T1_us": 50, "T2_us": 40} for qubit in ("Q0", "Q1", "Q2")}
TIMES = "qubit,T1 (us),T2 (us)"


@pytest.fixture(autouse=True)
def in_a_folder(chameleon):
    """Run every test in the temporary folder of the `chameleon` fixture."""
    pass


def read(content, **options):
    """Return the chip's JSON, plus its couplers' "errors" by name, its "warnings" and its "dead" qubits."""
    Path("chip").write_text(content if isinstance(content, str) else json.dumps(content))
    chip = api.load_calibration("chip", **{"idle_ns": 800} | options)
    document = chip.to_dict()
    errors = {each["id"]: each["infidelity"] for each in document["coupler_errors"]}
    return document | {"errors": errors, "warnings": chip.warnings, "dead": list(chip.excluded)}


def braket(labels, native):
    """Return Braket properties with these `native` gates, and `labels` as each coupler's fidelity by gate."""
    document = vendor.braket(echo=False)
    document["paradigm"]["nativeGateSet"] = native
    for pair in document["standardized"]["twoQubitProperties"].values():
        pair["twoQubitGateFidelity"] = [{"gateName": name, "fidelity": each} for name, each in labels.items()]
    return document


@pytest.mark.parametrize(
    ("content", "gate", "error", "length"),
    [
        (
            f"{TIMES},iSWAP error,CZ error,iSWAP length (ns),CZ length "
            "(ns)\n0,50,40,1:0.002,1:0.02,20,90\n1,50,40,,,20,90\n",
            "cz",
            0.02,
            90,
        ),
        (f"{TIMES},iSWAP error,CZ length (ns)\n0,50,40,1:0.002,90\n1,50,40,,90\n", "iswap", 0.002, None),
        (
            {
                "qubits": QUBITS,
                "couplers": {
                    "Q0-Q1": {
                        "iswap": {"error": 0.002, "length_ns": 20},
                        "cz": {"error": 0.02, "length_ns": 90},
                    }
                },
            },
            "cz",
            0.02,
            90,
        ),
        (braket({"ISWAP": 0.998, "CZ": 0.98}, ["rx", "rz", "cz", "iswap"]), "cz", 0.02, None),
        (braket({"ISWAP": 0.998, "CZ": 0.98}, ["rx", "rz", "iswap"]), "iswap", 0.002, None),
        (braket({"XY": 0.998, "CZ": 0.5}, []), "iswap", 0.002, None),
    ],
)
def test_couplers_get_the_error_and_length_of_the_gate_that_programs_use(content, gate, error, length):
    chip = read(content)
    assert (chip["two_qubit_gate"], chip["durations"].get("two_qubit_ns")) == (gate, length)
    assert next(iter(chip["errors"].values())) == pytest.approx(error)


def test_per_qubit_two_qubit_errors_also_come_from_the_chosen_gate():
    chip = read(f"{TIMES},iSWAP error,CZ error\n0,50,40,0.002,0.02\n1,50,40,0.002,0.02\n")
    assert (chip["two_qubit_gate"], chip["median_errors"]["two_qubit"]) == ("cz", pytest.approx(0.025))


def test_a_coupler_with_only_the_other_gate_is_uncalibrated():
    chip = read(f"{TIMES},CZ error,iSWAP error\n0,50,40,1:0.02,\n1,50,40,,2:0.002\n2,50,40,,\n")
    assert chip["errors"] == {"0-1": 0.02, "1-2": None} and "1-2" in chip["warnings"][0]


@pytest.mark.parametrize(
    ("header", "entry", "error"),
    [
        ("CZ fidelity", "0", None),
        ("CZ fidelity", "0.5", None),
        ("CZ fidelity (%)", "99.7%", 0.003),
        ("CZ error (%)", "0.3%", 0.003),
        ("CZ error (%)", "0.3", 0.003),
        ("CZ error", "0.3%", 0.003),
    ],
)
def test_a_coupler_in_a_cell_is_scaled_once_and_a_failed_benchmark_is_uncalibrated(header, entry, error):
    chip = read(f"{TIMES},{header}\n0,50,40,1:{entry}\n1,50,40,\n")
    assert chip["errors"] == {"0-1": error and pytest.approx(error)}


def test_labels_that_conflict_with_the_native_gates_are_doubted():
    chip = read(braket({"CZ": 0.98}, ["rx", "rz", "iswap"]))
    (warning,) = chip["warnings"]
    assert chip["two_qubit_gate"] == "iswap" and isinstance(warning, Doubt) and "gives cz errors" in warning
    assert read(braket({"CZ": 0.98}, ["GPI", "GPI2", "ZZ"]))["foreign_gates"] == ["gpi", "gpi2", "zz"]


NAMED = [
    {
        "couplers": {
            "G1": {"qubits": ["Q1", "Q2"], "error": 0.02},
            "G0": {"qubits": ["Q0", "Q1"], "error": 0.01},
        }
    },
    {
        "couplers": [
            {"name": f"G{n}", "qubits": [f"Q{n}", f"Q{n + 1}"], "error": 0.01 * (n + 1)} for n in (1, 0)
        ]
    },
    {"coupler_map": {"G0": ["Q0", "Q1"], "G1": ["Q1", "Q2"]}, "cz_error": {"G1": 0.02, "G0": 0.01}},
    {"cz_error": {"G1": 0.02, "G0": 0.01}, "coupler_map": {"G0": ["Q0", "Q1"], "G1": ["Q1", "Q2"]}},
    {
        "topology": {"G0": ["Q0", "Q1"], "G1": ["Q1", "Q2"]},
        "couplers": {"G0": {"error": 0.01}, "G1": {"error": 0.02}},
    },
]


@pytest.mark.parametrize("couplers", NAMED)
@pytest.mark.parametrize("name", ["G", "Q", ""])
def test_named_couplers_keep_their_errors_and_can_be_disabled_by_name(couplers, name):
    """With "" the couplers are numbered, and with "Q" they are named just as the qubits are."""
    content = {"qubits": QUBITS} | json.loads(json.dumps(couplers).replace('"G', f'"{name}'))
    assert read(content)["errors"] == {"Q0-Q1": 0.01, "Q1-Q2": 0.02}
    disabled = [read(content | {"disabledCouplers": f"{name}1"})]
    disabled += [read(content, exclude="G1"), read(content, set="dead@G1=yes")] if name == "G" else []
    assert all((each["excluded_couplers"], each["dead"]) == (["Q1-Q2"], []) for each in disabled)


@pytest.mark.parametrize("listed", ["[Q1, Q9]", "{Q1, Q9}", "!!set {Q1, Q9}", "Q1, Q9"])
def test_a_list_of_dead_parts_is_obeyed_in_any_yaml_form(listed):
    chip = read(f"qubits: {json.dumps(QUBITS)}\ndead_qubits: {listed}\n")
    (warning,) = chip["warnings"]
    assert chip["dead"] == ["Q1"] and isinstance(warning, Doubt) and "'Q9'" in warning


@pytest.mark.parametrize(
    "statement",
    [{"time_units": "us"}, {"units": {"time": "us"}}, {"metadata": {"time_unit": "microseconds"}}],
)
def test_a_general_statement_of_units_covers_every_time(statement):
    qubits = [{"id": qubit, "T1": 30, "T2": 20} for qubit in "ab"]
    chip = read(statement | {"gate_durations": {"X": 0.03, "CZ": 0.06, "M": 0.5, "R": 0.8}, "qubits": qubits})
    assert list(chip["durations"].values()) == [30, 60, 500, 800] and not chip["warnings"]
    own = read(statement | {"gate_durations": {"unit": "ns", "X": 30}, "qubits": qubits})
    assert own["durations"] == {"one_qubit_ns": 30} and own["qubits"] == chip["qubits"]


def test_a_statement_above_a_table_covers_its_times_too():
    assert read("# All times in us\nqubit,T1,T2,readout length\na,30,20,0.5\n")["durations"] == {
        "readout_ns": 500
    }


@pytest.mark.parametrize("failed", [0, 1.2, None])
def test_a_failed_benchmark_hides_no_valid_one(failed):
    document = vendor.braket(echo=False)
    methods = {"SIMULTANEOUS_RANDOMIZED_BENCHMARKING": failed, "RANDOMIZED_BENCHMARKING": 0.99}
    listed = [{"fidelityType": {"name": name}, "fidelity": each} for name, each in methods.items()]
    document["standardized"]["oneQubitProperties"]["1"]["oneQubitFidelity"] = listed
    assert read(document)["qubits"][1]["one_qubit_pauli_error"] == pytest.approx(0.015)


def test_the_provider_sections_of_aqt_oqc_and_rigetti():
    """The documents are written by Braket's own schema classes, so they have the real layout."""
    from braket.device_schema.aqt import AqtProviderProperties
    from braket.device_schema.oqc import OqcProviderProperties
    from braket.device_schema.rigetti.rigetti_provider_properties_v2 import RigettiProviderProperties

    def measured(value):
        return {"value": value, "uncertainty": 0.001}

    aqt = {
        "single_qubit_gate_fidelity": {str(qubit): measured(99.9 - qubit / 10) for qubit in range(3)},
        "mean_two_qubit_gate_fidelity": measured(98.5),
        "spam_fidelity_lower_bound": 99.7,
        "t1_s": measured(1.2),
        "t2_coherence_time_s": measured(0.2),
        "readout_time_micros": 1500,
        "single_qubit_gate_duration_micros": 45,
        "two_qubit_gate_duration_micros": 335,
        "updated_at": "2026-01-01T00:00:00Z",
    }
    chip = read(AqtProviderProperties(properties=aqt).json(), idle_ns=None)
    assert list(chip["durations"].values()) == pytest.approx([45e3, 335e3, 1500e3])
    assert chip["median_errors"] == pytest.approx(
        {"readout": 0.003, "one_qubit": 0.003, "two_qubit": 0.01875}
    )
    assert len(chip["errors"]) == 3 and chip["qubits"][0]["px"] == pytest.approx(1.5e-3 / 1.2 / 4, rel=1e-3)

    of_qubits = {qubit: {"T1": 40.0, "T2": 30.0, "fRO": 0.9, "fRB": 0.999} for qubit in "01"}
    coupler = {"coupling": {"control_qubit": 1, "target_qubit": 0}, "CLf": 0.9, "ECR_f": 0.96}
    chip = read(
        OqcProviderProperties(properties={"one_qubit": of_qubits, "two_qubit": {"0-1": coupler}}).json()
    )
    assert (chip["two_qubit_gate"], chip["coupler_errors"][0]["control"]) == ("ecr", "1")
    assert (chip["errors"]["0-1"], chip["qubits"][0]["px"]) == pytest.approx((0.04, 0.8 / 40 / 4), rel=0.02)

    rigetti = RigettiProviderProperties(specs={"instructionSetArchitectures": [vendor.rigetti()]}).json()
    assert read(rigetti)["sha256"] == read(vendor.rigetti())["sha256"]


@pytest.mark.parametrize(
    ("errors", "origin"),
    [
        ("readout error,one-qubit error,CZ error", "lab"),
        ("readout error,sx error,CNOT error", "lab"),
        ("Readout assignment error,√x (sx) error,CZ error", "ibm-csv"),
        ("Readout error,Pauli-X error,ECR error", "ibm-csv"),
    ],
)
def test_only_ibms_own_wording_makes_a_table_ibms(errors, origin):
    assert (
        read(f"{TIMES},{errors}\n0,50,40,0.01,0.001,1:0.01\n1,50,40,0.01,0.001,\n")["calibration"] == origin
    )


def test_what_a_parent_shares_is_found_once_however_many_qubits_it_has(monkeypatch):
    sizes, shared = [], json_table._shared
    monkeypatch.setattr(json_table, "_shared", lambda parent: sizes.append(len(parent)) or shared(parent))
    read({"qubits": {f"Q{qubit}": QUBITS["Q0"] for qubit in range(300)}})
    assert sum(sizes) < 600


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
def test_a_very_deep_toml_key_never_reaches_the_parser(monkeypatch, line):
    monkeypatch.setattr("tomllib.loads", None)
    with pytest.raises(api.ChameleonError, match="nested past"):
        read("name = 'chip'\n" + line.format(".".join(["a", '"b c"'] * 50_000)))
