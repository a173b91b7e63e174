"""Gate and readout errors, durations, and the stand-ins for missing values."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from chameleon_cli.calibration.chip.document import device_from_document, device_to_document
from chameleon_cli.calibration.chip.hardware import Hardware
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.loader import load_device
from chameleon_cli.calibration.synthetic import resample
from chameleon_cli.support.errors import ChameleonError
from tests import vendor_files as vendor
from tests.calibration.test_readers import read, twirled
from tests.helpers import chip_table


@pytest.mark.parametrize("name", vendor.WITH_ERRORS)
def test_every_format_gives_the_same_errors(name):
    device = read(vendor.WITH_ERRORS[name])
    a, b, _ = device.rates
    hardware = Hardware(device)
    assert device.rates[a] == pytest.approx(twirled(100, 50))
    assert hardware.qubit_error("readout", a) == pytest.approx(0.02)
    assert hardware.qubit_error("one_qubit", a) == pytest.approx(1.5 * 4e-4)
    assert hardware.coupler_error(a, b) == pytest.approx(1.25 * 0.0125)


@pytest.mark.parametrize("name", ["ibm-json", "ibm-csv", "willow"])
def test_a_device_survives_a_frame_file(name):
    settings = Settings(gate_noise=True, reset_flip=0.01)
    device = (
        load_device(name, settings, n=0)
        if name == "willow"
        else read(vendor.WITH_ERRORS[name], gate_noise=True)
    )
    copy = device_from_document(json.loads(json.dumps(device_to_document(device))), "copy")
    for key in ("positions", "couplers", "errors", "durations", "rates_without_gates", "two_qubit_gate"):
        assert getattr(copy, key) == getattr(device, key)
    assert copy.rates_of(list(device.rates)) == pytest.approx(device.rates_of(list(device.rates)))


def test_resampled_qubits_do_not_inherit_the_lengths_and_numbers_of_the_chips_ids():
    chip = read("qubit,T1 (us),T2 (us),readout length (ns)\n0,50,40,500\n1,50,40,600\n2,50,40,900\n")
    drawn = resample(replace(chip, numbers={"0": 5, "1": 6, "2": 7}), n=9, rate=0.005, seed=0)
    copy = device_from_document(device_to_document(drawn), "copy")
    assert chip.own_durations and not copy.own_durations and not copy.numbers


def test_inspects_document_reads_back_with_its_errors(chameleon):
    Path("copy.json").write_text(chameleon("inspect", "berlin", "--json").out)
    assert chameleon.json("inspect", "copy.json")["qubits"] == chameleon.json("inspect", "berlin")["qubits"]


def test_ibms_reset_is_part_of_the_idle_window():
    content = vendor.WITH_ERRORS["ibm-json"]
    assert read(content, idle_ns=None).idle_ns == 1000 + 600
    assert read(content, idle_ns=None, waits_for_reset=False).idle_ns == 1000


def test_a_missing_error_gets_a_stand_in_and_a_warning():
    device = read(chip_table(3, 3, readouts={4: ""}, couplers={(0, 1): "", (1, 2): 0.04}))
    hardware, others = Hardware(device), [errors.readout for q, errors in device.errors.items() if q != "4"]
    assert hardware.qubit_error("readout", "4") == np.median(others)
    assert (
        hardware.coupler_error("0", "1") == pytest.approx(0.05)
        and hardware.qubit_error("reset", "4") == np.median(others)
        and hardware.qubit_error("start", "0") == 0.0015
    )
    warnings = " ".join(hardware.stand_in_warnings(["0", "1", "4"], [("0", "1")]))
    assert all(words in warnings for words in ("1 qubit (4)", "1 coupler (0-1)"))
    bare = Hardware(read(vendor.ibm_2026()))
    assert bare.qubit_error("readout", "0") > 0 and "no readout error" in bare.stand_in_warnings(["0"], [])[0]


def test_a_percentage_without_its_sign_is_refused():
    with pytest.raises(
        ChameleonError, match=r"row 2, column 'Readout assignment error': 2\.5 is not a probability"
    ):
        read(chip_table(2, 2, readouts={0: 2.5}))


def test_mean_t2_scales_dephasing_alone(chameleon):
    plain, scaled = (load_device("willow", Settings(mean_t2_us=t2), n=0) for t2 in (None, 89.0))
    rates = np.array(list(scaled.rates.values()))
    assert np.mean(-0.76 / np.log(1 - 2 * (rates[:, 0] + rates[:, 2]))) == pytest.approx(89)
    assert (rates[:, 0] == np.array(list(plain.rates.values()))[:, 0]).all() and "by 0.265" in scaled.notes[
        -1
    ]
    for value, cause in (("89", "with its unit"), ("1ms", "out of reach")):
        assert cause in chameleon.refuses("inspect", "willow", "--mean-t2", value)


def test_googles_current_metric_names_give_the_same_errors():
    text = json.dumps(vendor.google_with_errors())
    for old, new in {
        "single_qubit_p00_error": "zero_error",
        "single_qubit_p11_error": "one_error",
        "single_qubit_rb_pauli_error_per_gate": "sq_rb_pauli_error",
        "two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle": "cz_inferred_gate_error_pauli",
    }.items():
        assert old in text
        text = text.replace(old, new)
    hardware = Hardware(read(text))
    assert hardware.qubit_error("readout", "0_0") == pytest.approx(0.02)
    assert hardware.qubit_error("one_qubit", "0_0") == pytest.approx(6e-4)
    assert hardware.coupler_error("0_0", "0_1") == pytest.approx(1.25 * 0.0125)
