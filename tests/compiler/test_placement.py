"""Listing and choosing placements, and the messages that say what blocks one."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from chameleon_cli.bench.made_up_chips import square_chip
from chameleon_cli.calibration.chip.lattice import find_lattice, is_heavy_hex
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.loader import load_device
from chameleon_cli.circuits.memory.factory import circuits_of
from chameleon_cli.codes.loader import load_code
from chameleon_cli.compiler.choice import choose_gates, choose_placement
from chameleon_cli.compiler.placement.best_placement import CandidateGroup
from chameleon_cli.compiler.placement.candidates import candidate_patches, surface_patches
from chameleon_cli.compiler.placement.shifts import Lattice
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.options import Options
from tests.helpers import grid_edges, random_rates, scorer_for, write_table
from tests.vendor_files import ibm_2026


def device(name):
    return load_device(name, Settings(), n=0)


@pytest.mark.parametrize(
    ("name", "counts"), [("willow", [72, 20, 1]), ("berlin", [58, 0, 0]), ("miami", [44, 0, 0])]
)
def test_patch_counts(chameleon, name, counts):
    assert list(chameleon.json("inspect", name)["patches"].values()) == counts


def find_patches(chip, code):
    return surface_patches(Lattice.of(chip), circuits_of(code))


def placements(patches):
    return [patches.placement(index) for index in range(len(patches))]


def test_every_check_is_wired_to_its_qubits():
    willow, code = device("willow"), load_code("surface:5")
    patches = find_patches(willow, code)
    assert len({(frozenset(p.data), frozenset(p.ancillas)) for p in placements(patches)}) == 20
    for placement in placements(patches.with_rotations()):
        assert len({*placement.data, *placement.ancillas}) == 49
        for ancilla, check in zip(placement.ancillas, code.checks, strict=True):
            assert all(frozenset((ancilla, placement.data[qubit])) in willow.couplers for qubit in check)


def test_the_idle_only_frame_for_distance_7_on_willow(chameleon, tmp_path):
    summary = chameleon("compile", "willow", "--code", "surface:7", "--model", "idle", "-o", "frame.json")
    frame = json.loads((tmp_path / "frame.json").read_text())
    assert max(frame["score"]["x"], frame["score"]["z"]) == pytest.approx(1.12e-3, abs=5e-6)
    assert len(frame["ancillas"]) == 48 and "inferred" in summary.err
    assert all(text in summary.out for text in ("1.12e-3", "optimal", "H_YZ"))


@pytest.mark.parametrize(
    "options",
    [Options(), Options(objective="total", margin=0.05), Options(objective="z"), Options(method="xzzx")],
)
@pytest.mark.parametrize("name", ["willow", "miami"])
def test_pruning_loses_no_patch(name, options):
    chip, scorer = device(name), scorer_for("surface:3")
    target = Target.of(circuits_of(scorer.code), chip, options, idle_scorer=scorer)
    patches = candidate_patches(chip, target.circuits)
    every = [
        choose_gates(scorer, chip.rates_of(p.data), replace(options, effort=0.01)).log_value
        for p in placements(patches.with_rotations(2))
    ]
    assert choose_placement([CandidateGroup(target, patches)]).search.log_value == pytest.approx(
        min(every), abs=1e-9
    )


@pytest.mark.parametrize("name", ["berlin", "miami"])
def test_uncalibrated_couplers_are_offered_kept_few_and_listed(chameleon, name):
    command = ("compile", name, "--code", "surface:5", "--no-adapt", "-o", "f.json")
    message = chameleon.refuses(*command)
    assert all(option in message for option in ("--allow-uncalibrated", "--qubits", "--resample"))
    outcome = chameleon(*command, "--allow-uncalibrated", "--json")
    used = json.loads(outcome.out)["uncalibrated_couplers"]
    assert len(used) == find_patches(device(name), load_code("surface:5")).uncalibrated_parts().min() > 0
    assert all(
        device(name).couplers[frozenset(pair)] is None and "-".join(pair) in outcome.err for pair in used
    )


def test_excluded_qubits_are_avoided_even_as_ancillas(chameleon):
    command = ("compile", "willow", "--code", "surface:3", "-o", "f.json")
    ancilla = chameleon.json(*command)["ancillas"][1]["id"]
    frame = chameleon.json(*command, "--exclude", ancilla)
    assert ancilla not in [qubit["id"] for qubit in frame["qubits"] + frame["ancillas"]]
    assert "qubit 6_7" in chameleon.refuses(
        "compile",
        "willow",
        "--code",
        "surface:7",
        "--exclude",
        "6_7",
        "--allow-uncalibrated",
        "--no-adapt",
        "-o",
        "f.json",
    )


@pytest.mark.parametrize("step", [1, -1])
def test_fixed_qubits_that_form_a_patch_get_its_ancillas(chameleon, tmp_path, step):
    command = ("compile", "willow", "--code", "surface:3", "-o", "f.json")
    first = chameleon.json(*command)
    ids = [qubit["id"] for qubit in first["qubits"]][::step]
    (tmp_path / "ids.txt").write_text("qubit\n" + "\n".join(ids), encoding="utf-16")
    frame = chameleon.json(*command, "--qubits", "ids.txt")
    assert [qubit["id"] for qubit in frame["qubits"]] == ids
    for ancilla, check in zip(frame["ancillas"], load_code("surface:3").checks, strict=True):
        assert all(frozenset((ancilla["id"], ids[qubit])) in device("willow").couplers for qubit in check)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--code", "surface:9"), "does not fit"),
        (("--code", "bb18"), "shares gates with 6 others"),
        (("--code", "color:3", "--qubits", "0_6,0_7"), "2 ids are given"),
        (("--code", "color:3", "--qubits", "0_6,0_6,1_5,1_6,1_7,1_8,2_4"), "duplicate"),
        (("--code", "color:3", "--qubits", "0_0,0_6,1_5,1_6,1_7,1_8,2_4"), "no qubit '0_0'"),
        (
            ("--code", "color:3", "--qubits", "0_7,0_6,1_5,1_6,1_7,1_8,2_4", "--exclude", "0_7"),
            "0_7 is excluded",
        ),
    ],
)
def test_what_blocks_a_placement_is_named(chameleon, arguments, cause):
    message = chameleon.refuses("compile", "willow", *arguments, "-o", "f.json")
    assert cause in message and "--qubits" in message


def test_a_plain_table_goes_by_id_or_else_by_row(chameleon):
    rates = random_rates(7, 0)
    for ids, order in (([6, 5, 4, 3, 2, 1, 0], -1), ([7, 6, 5, 4, 3, 2, 1], 1)):
        frame = chameleon.json(
            "compile", write_table("map.csv", rates, ids), "--code", "color:3", "-o", "f.json"
        )
        assert [qubit["px"] for qubit in frame["qubits"]] == rates[::order, 0].tolist()
    assert "7 usable qubits" in chameleon.refuses("compile", "map.csv", "--code", "surface:3", "-o", "f.json")


@given(st.integers(0, 10**6), st.integers(0, 30))
@example(73971, 12)  # two regions that grow into each other
def test_a_lattice_found_from_couplers_holds_the_same_patches(seed, missing):
    generator = np.random.default_rng(seed)
    names, edges = (
        [str(name) for name in generator.permutation(81)],
        generator.permutation(grid_edges(9, 9))[missing:],
    )
    couplers = {frozenset((names[a], names[b])): 0.01 for a, b in edges}
    true = replace(
        device("willow"),
        rates=dict.fromkeys(names, (0.001,) * 3),
        couplers=couplers,
        positions={name: divmod(i, 9) for i, name in enumerate(names)},
    )

    def usable(chip):
        patches = find_patches(chip, load_code("surface:3"))
        return {frozenset(p.qubit_ids) for p in placements(patches[patches.blocked_parts() == 0])}

    assert usable(replace(true, positions=find_lattice(couplers))) == usable(true)


def test_graphs_that_are_no_square_lattice(chameleon, tmp_path):
    hexagons = [(a, b) for a, b in grid_edges(6, 9) if b - a == 1 or (a % 9 + 2 * (a // 9)) % 4 == 0]
    pairs = [frozenset(map(str, pair)) for pair in hexagons]
    assert is_heavy_hex(pairs) and not find_lattice(pairs)
    assert not find_lattice([frozenset(map(str, pair)) for pair in [*grid_edges(2, 3), (0, 4)]])
    (tmp_path / "heron.csv").write_text(ibm_2026(54, hexagons))
    message = chameleon.refuses("compile", "heron.csv", "--code", "surface:3", "-o", "f.json")
    assert all(text in message for text in ("heavy-hex", "does not embed", "--qubits", "--resample"))


@pytest.mark.parametrize("dead", [(), ("112", "40-41")])
def test_a_colour_code_is_slid_to_every_place_on_a_large_chip(tmp_path, dead):
    import rustworkx

    (tmp_path / "chip.csv").write_text(square_chip(15, 0.3, 0))
    chip = load_device(str(tmp_path / "chip.csv"), Settings(exclude=dead), n=0)
    circuits = circuits_of(load_code("color:3"))
    patches = candidate_patches(chip, circuits)
    ours = [tuple(int(patches.chip.ids[number]) for number in row) for row in patches.qubits.tolist()]

    grid = rustworkx.generators.grid_graph(15, 15)
    if dead:
        grid.remove_edges_from([(40, 41), *((112, other) for other in grid.neighbors(112))])
    circuit = rustworkx.PyGraph()
    circuit.add_nodes_from(circuits.qubits)
    circuit.add_edges_from_no_data([tuple(map(circuits.qubits.index, pair)) for pair in circuits.couplers])
    found = rustworkx.vf2_mapping(grid, circuit, subgraph=True, induced=False, id_order=False)
    every = {tuple(sorted(mapping.keys(), key=mapping.__getitem__)) for mapping in found}
    assert len(every) > 4000
    assert sorted(ours) == sorted(every)


@pytest.mark.parametrize("dead", [[], ["--exclude", "14-15"]])
def test_couplers_on_the_diagonals_are_the_same_lattice(chameleon, dead):
    header, *rows = square_chip(6, 0.3, 0).splitlines()
    turned = [f"{row},{at // 6 + at % 6},{at // 6 - at % 6}" for at, row in enumerate(rows)]
    Path("square.csv").write_text("\n".join([header, *rows]))
    Path("turned.csv").write_text("\n".join([header + ",row,col", *turned]))
    square, diagonal = (
        chameleon.json("compile", name, "--code", "surface:3", "-o", "frame.json", *dead)
        for name in ("square.csv", "turned.csv")
    )
    assert diagonal["qubit_map"] == square["qubit_map"]
    assert "square lattice" in chameleon("inspect", "turned.csv").out
