"""The colour and heavy-hex circuits, placed on chips."""

import pytest

import chameleon_cli as api
from tests.helpers import chip_table


def distance(circuit):
    """Return the length of the shortest undetectable logical error that stim's search finds."""
    return len(
        circuit.search_for_undetectable_logical_errors(
            dont_explore_detection_event_sets_with_size_above=4,
            dont_explore_edges_with_degree_above=4,
            dont_explore_edges_increasing_symptom_degree=False,
            canonicalize_circuit_errors=True,
        )
    )


@pytest.mark.parametrize(
    ("chip", "code", "qubits"),
    [
        ("willow", "color:3", 13),
        ("willow", "color:5", 37),
        ("boston", "heavy-hex:3", 23),
        ("boston", "heavy-hex:5", 65),
    ],
)
def test_placed_on_real_couplers_at_full_distance(chip, code, qubits):
    frame = api.compile(chip, code=code)
    couplers = {
        frozenset(each["id"].split("-"))
        for each in api.load_calibration(chip).to_dict()["coupler_errors"]
        if each["two_qubit_pauli_error"]
    }
    ids = frame.to_dict()["qubit_map"]
    assert (
        len(set(ids.values())) == qubits
        and frame.options.model == "device"
        and not frame.options.added_layers
    )
    for basis in "xz":
        circuit = api.to_stim(frame, basis=basis, noise="device", rounds=3)
        pairs = (group for each in circuit if each.name == "CZ" for group in each.target_groups())
        assert {frozenset(ids[str(target.value)] for target in pair) for pair in pairs} <= couplers
        assert (distance(circuit) if "color" in code else len(circuit.shortest_graphlike_error())) == int(
            code[-1]
        )


def test_a_larger_colour_code_fits_a_larger_lattice(tmp_path):
    (tmp_path / "chip.csv").write_text(chip_table(11, 14))
    assert len(api.compile(tmp_path / "chip.csv", code="color:7", model="idle").placement.qubit_ids) == 73


@pytest.mark.parametrize(
    ("chip", "code", "decoder"), [("willow", "color:3", "chromobius"), ("boston", "heavy-hex:3", "matching")]
)
def test_each_code_gets_its_decoder_and_the_frame_does_no_harm(chip, code, decoder):
    result = api.validate(api.compile(chip, code=code), noise="device", max_shots=50_000, workers=1)
    assert result.decoder == decoder and not result.harm_shown and result.results[0].x.ler < 0.05


def test_wrong_colours_are_not_trusted_to_chromobius():
    frame = api.compile("willow", code="color:3")
    pair = [api.to_stim(frame, basis=basis, noise="device") for basis in "xz"]
    assert api.validate(api.compile("willow", circuit=pair), max_shots=10, workers=1).decoder == "chromobius"
    for circuit in pair:
        plain = [
            type(each)(each.name, each.targets_copy(), [0, 0, 0, 0]) if each.name == "DETECTOR" else each
            for each in circuit
        ]
        circuit.clear()
        for each in plain:
            circuit.append(each)
    assert api.validate(api.compile("willow", circuit=pair), max_shots=10, workers=1).decoder.startswith(
        "bposd"
    )


@pytest.mark.parametrize("rounds", [1, 2, 7])
def test_heavy_hex_takes_any_number_of_rounds(rounds):
    frame = api.compile("boston", code="heavy-hex:3")
    for basis in "xz":
        circuit = api.to_stim(frame, basis=basis, rounds=rounds)
        assert max(point[2] for point in circuit.get_detector_coordinates().values()) == rounds
        assert len(circuit.shortest_graphlike_error()) == 3
