"""`validate` and the simulation behind it, checked against exact rates, stim and the paper."""

import itertools
import json

import numpy as np
import pymatching
import pytest
import stim

from chameleon_cli.bench.cells import noise_map
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.circuits.writers.stim_text import memory_circuit
from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.codes.loader import load_code
from chameleon_cli.simulation.collection.collector import collect, measuring_jobs
from chameleon_cli.simulation.collection.pools import INLINE
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.decoders.judge import Explainer
from chameleon_cli.simulation.detector_error_model import DetectorErrorModel
from chameleon_cli.simulation.mechanisms import ErrorMechanisms
from chameleon_cli.simulation.verdicts.statistics import rate_interval
from tests.helpers import (
    HAMMING,
    all_vectors,
    many_logicals_code,
    matrix,
    product_code,
    random_rates,
    ring,
    seen,
    write_table,
)

ONE_WORKER = ("--workers", 1)


def measure(code, rates, policies, shots, model="phenomenological", decoder=None, seed=0, iterations=30):
    """Simulate the policies for `shots` shots, and return the counts of class x and of class z."""
    experiment = MemoryExperiment(code=code, rates=rates, noise=Noise.from_choices(code, rates, model))
    choice = DecoderChoice.for_experiment(experiment, decoder, iterations)
    return collect(measuring_jobs(experiment, choice, policies, seed=seed, max_shots=shots), INLINE)


def assert_consistent(errors, shots, rate):
    """Assert that a count is statistically consistent with the true `rate`."""
    low, high = rate_interval(errors, shots, tail=1e-4)
    assert low <= rate <= high


@pytest.mark.parametrize("decoder", ["matching", "bposd-split"])
def test_a_small_code_against_its_exact_rate(decoder):
    """A repetition code has two errors for each syndrome, so any sound decoder fails on the rarer one."""
    from chameleon_cli.codes.css import CssCode

    code = CssCode(
        name="repetition", n=5, x_checks=(), z_checks=tuple((q, q + 1) for q in range(4)), distance=1
    )
    rates, gates = random_rates(5, 3, 0.02), np.arange(1, 6)
    x, y, z = seen(rates, gates).T
    chances = np.where(all_vectors(5), x + y, 1 - x - y).prod(axis=1)
    counts = measure(code, rates, {"frame": gates}, 100_000, "capacity", decoder)
    assert_consistent(counts[0].errors[0], 100_000, np.minimum(chances, chances[::-1]).sum() / 2)
    assert_consistent(counts[1].errors[0], 100_000, (1 - (1 - 2 * (z + y)).prod()) / 2)


def test_surface_3_against_its_exact_rate():
    code, rates, gates = load_code("surface:3"), random_rates(9, 4, 0.01), np.arange(9) % 6
    errors, code_rates = all_vectors(9), seen(rates, gates)
    for kind, column, counts in zip(
        "xz", (0, 2), measure(code, rates, {"frame": gates}, 400_000, "capacity"), strict=True
    ):
        rate, checks = code_rates[:, column] + code_rates[:, 1], matrix(code.detecting_checks(kind), 9)
        logical = matrix(code.flipped_logicals(kind), 9)
        decoder = pymatching.Matching.from_check_matrix(
            checks, np.log((1 - rate) / rate), faults_matrix=logical, merge_strategy="independent"
        )
        fails = (decoder.decode_batch(errors @ checks.T % 2) != errors @ logical.T % 2).ravel()
        assert_consistent(
            counts.errors[0], counts.shots, np.where(errors, rate, 1 - rate).prod(axis=1) @ fails
        )


@pytest.mark.parametrize(
    ("model", "decoder"), list(itertools.product(["phenomenological", "circuit"], ["matching", "correlated"]))
)
def test_rates_agree_with_stim_and_pymatching_on_the_exported_circuit(model, decoder):
    code, rates, gates, shots = load_code("surface:3"), random_rates(9, 5, 0.004), np.arange(9) % 6, 200_000
    circuit = stim.Circuit(
        memory_circuit(
            MemoryExperiment(
                code=code, rates=rates, noise=Noise.from_choices(code, rates, model), kind=ErrorClass("z")
            ),
            gates,
        )
    )
    correlated = {"enable_correlations": decoder == "correlated"}
    matching = pymatching.Matching.from_detector_error_model(
        circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True), **correlated
    )
    syndromes, flips = circuit.compile_detector_sampler(seed=0).sample(shots, separate_observables=True)
    theirs, ours = (
        (matching.decode_batch(syndromes, **correlated) != flips).sum(),
        measure(code, rates, {"f": gates}, shots, model, decoder)[1].errors[0],
    )
    assert theirs > 1000 and abs(ours - theirs) < 4 * np.sqrt(ours + theirs)


def pooled(spec, field, rate, maps, shots):
    """Return the undeformed code's failure rate and Type-B fraction, pooled over classes and maps."""
    code = load_code(spec)
    runs = [
        measure(code, noise_map(field, code, rate, seed), {"css": np.zeros(code.n, int)}, shots, seed=seed)
        for seed in range(maps)
    ]
    counts = [count for run in runs for count in run]
    errors = sum(count.errors[0] for count in counts)
    return errors / (2 * maps * shots), 1 - sum(count.type_a[0] for count in counts) / errors


@pytest.mark.parametrize(
    ("spec", "shots", "published"), [("surface:3", 50_000, 1.1e-3), ("surface:5", 150_000, 1.6e-4)]
)
def test_the_papers_undeformed_rates_with_no_type_b(spec, shots, published):
    assert pooled(spec, "xyz:10", 0.005, 20, shots) == (pytest.approx(published, rel=0.17), 0)


@pytest.mark.parametrize(
    ("spec", "rate", "shots", "least"), [("color:5", 0.005, 100_000, 0.6), ("bb18", 0.015, 1200, 0.2)]
)
def test_type_b_is_large_for_the_approximate_decoders(spec, rate, shots, least):
    assert least < pooled(spec, "berlin", rate, 3, shots)[1] < 0.95


def test_the_search_for_explanations_agrees_with_brute_force_and_the_integer_programme():
    code, rates = load_code("color:3"), random_rates(7, 6, 0.01)
    memory = MemoryExperiment(
        code=code, rates=rates, noise=Noise.from_choices(code, rates, rounds=1), kind=ErrorClass("x")
    )
    columns = DetectorErrorModel.from_mechanisms(ErrorMechanisms.from_memory(memory), both_classes=False)
    weights = np.log(1 / columns.priors(np.zeros(7, int)) - 1)
    errors, explainer = all_vectors(len(weights)), Explainer(columns, weights)
    symptoms = (errors @ columns.matrix().toarray().T % 2).astype(np.uint8)
    for target in np.unique(symptoms, axis=0)[::5]:
        lightest = (errors @ weights)[(symptoms == target).all(axis=1)].min()
        for steps in (10**6, 0):
            assert explainer.has_explanation(target, lightest + 1e-4, steps)
            assert lightest == 0 or not explainer.has_explanation(target, lightest - 1e-4, steps)


def test_policies_see_the_same_physical_errors():
    """On a self-dual code, H on every qubit turns one class into the other, shot for shot."""
    code, rates, identity = load_code("color:3"), np.tile([0, 0.03, 0], (7, 1)), np.zeros(7, int)
    counts = measure(code, rates, {"css": identity, "turned": identity + 1, "other": identity + 3}, 5000)[0]
    assert counts.errors[0] == counts.errors[1] == counts.shared[1] > 100 > counts.errors[2]
    assert measure(code, rates, {"css": identity}, 5000)[0].errors[0] == counts.errors[0]


@pytest.mark.parametrize(
    ("make", "decoder"),
    [
        (lambda: product_code(ring(3), ring(3)), "matching"),
        (lambda: product_code(HAMMING, ring(3)), "bposd-fast"),
        (many_logicals_code, "matching"),
        (lambda: load_code("color:5"), "chromobius"),
    ],
)
def test_each_code_gets_a_decoder_that_corrects(make, decoder):
    code = make()
    rates = random_rates(code.n, 7, 0.001)
    assert (
        DecoderChoice.for_experiment(
            MemoryExperiment(code=code, rates=rates, noise=Noise.from_choices(code, rates))
        ).name
        == decoder
    )
    for name in {decoder, "bposd", "bposd-fast", "tesseract"}:
        counts = measure(code, rates, {"frame": np.arange(code.n) % 6}, 3000, "capacity", name)[0]
        any_error = 1 - (1 - seen(rates, np.arange(code.n) % 6)[:, :2].sum(axis=1)).prod()
        # Distance 2 corrects nothing, so there nearly every error fails, whichever logical qubit it hits.
        assert counts.errors[0] / 3000 == (
            pytest.approx(0.95 * any_error, rel=0.15) if code.k > 64 else pytest.approx(0, abs=any_error / 10)
        )


def test_willows_phenomenological_rates_match_the_reference_values(chameleon):
    chameleon("compile", "willow", "--code", "surface:7", "--model", "idle", "-o", "f.json")
    report = chameleon.json(
        "validate", "f.json", "--measure-flip", 0.008, "--max-shots", 400_000, "--require-gain", *ONE_WORKER
    )
    worst = {result["policy"]: max(result[kind]["ler"] for kind in "xz") for result in report["results"]}
    assert worst == {"frame": pytest.approx(4e-4, rel=0.25), "css": pytest.approx(1e-3, rel=0.2)}
    assert report["comparisons"][0]["verdict"] == "better" and report["noise"]["rounds"] == 7


def test_require_gain_fails_when_unresolved_worse_or_the_same(chameleon):
    chameleon("compile", "xyz:10", "--code", "surface:3", "--method", "xzzx", "-o", "f.json")
    command = ("validate", "f.json", "--require-gain", "--quiet", *ONE_WORKER)
    for options, words in (
        (("--max-shots", 300), "not resolved"),
        (("--against", "anneal", "--max-shots", 100_000), "worse"),
        (("--against", "f.json", "--max-shots", 10), "same frame"),
    ):
        outcome = chameleon.run(*command, *options)
        assert outcome.status == 1 and words in outcome.out and outcome.out.count("\n") == 1
    assert "--max-shots" in chameleon("validate", "f.json", "--max-shots", 300, *ONE_WORKER).out


@pytest.mark.parametrize(
    ("spec", "decoder"),
    [("surface:3", "matching"), ("surface:3", "correlated"), ("color:3", "chromobius"), ("bb18", "bposd")],
)
def test_zero_rates_give_an_upper_bound_and_stale_priors_do_not_crash(chameleon, spec, decoder):
    n = load_code(spec).n
    chameleon("compile", write_table("zero.csv", np.zeros((n, 3))), "--code", spec, "-o", "f.json")
    common = (
        "validate",
        "f.json",
        "--max-shots",
        1000,
        "--decoder",
        decoder,
        "--against",
        "xzzx",
        "--bp-iterations",
        3,
        "--osd-order",
        0,
        *ONE_WORKER,
    )
    report = chameleon.json(*common, "--plot", "p.png")
    assert (
        report["results"][0]["x"]["high"] == pytest.approx(3.68e-3, rel=0.01)
        and report["comparisons"][0]["gain"] is None
    )
    assert "< 3.7e-3" in chameleon(*common).out
    frame = chameleon.json(*common, "--calibration", write_table("z.csv", np.tile([0, 0, 0.08], (n, 1))))[
        "results"
    ][0]
    assert frame["x"]["errors"] == 0 < frame["z"]["errors"]


def test_new_rates_are_matched_by_id_and_read_like_the_old(chameleon):
    chameleon("compile", "berlin", "--code", "surface:3", "--idle-ns", 9000, "--gate-noise", "-o", "f.json")
    common = ("validate", "f.json", "--max-shots", 3000, *ONE_WORKER)
    assert (
        chameleon.json(*common, "--calibration", "berlin")
        == chameleon.json(*common)
        != chameleon.json(*common, "--calibration", "miami")
    )
    assert "no qubit" in chameleon.refuses(*common, "--calibration", "willow")


def test_stopping_on_errors(chameleon):
    chameleon("compile", "xyz:10", "--code", "surface:3", "--resample", 0.02, "-o", "f.json")
    results = chameleon.json("validate", "f.json", "--max-errors", 200, *ONE_WORKER)["results"]
    assert all(200 <= min(result[kind]["errors"] for result in results) < 280 for kind in "xz")


def test_cdsc_is_chosen_and_measured_on_different_shots(chameleon, tmp_path):
    common = ("--candidates", 30, "--selection-shots", 4000, *ONE_WORKER)
    frame = chameleon.json(
        "compile",
        "xyz:10",
        "--resample",
        0.02,
        "--code",
        "surface:3",
        "--method",
        "cdsc",
        "-o",
        "f.json",
        *common,
    )
    assert json.loads((tmp_path / "f.json").read_text())["options"]["candidates"] == 30
    measured = frame["cdsc"]["measured"]
    assert frame["cdsc"]["selection_rate"] != max(measured[kind]["ler"] for kind in "xz")
    assert max(frame["score"]["x"], frame["score"]["z"]) < max(
        frame["score"]["undeformed_x"], frame["score"]["undeformed_z"]
    )
    names = ["cdsc", "css", "xzzx", "zxxz", "xy", "local", "local-full", "cem"]
    report = chameleon.json("validate", "f.json", "--against", ",".join(names), "--max-shots", 4000, *common)
    assert [result["policy"] for result in report["results"]] == ["frame", *names]
    assert report["comparisons"][0]["verdict"] == "same frame" and report["results"][0]["x"] == measured["x"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--noise", "device"), "real ancillas"),
        (("--decoder", "matching"), "cannot be matched"),
        (("--decoder", "magic"), "choose from"),
        (("--against", "css,best"), "unknown policy 'best'"),
        (("--noise", "capacity", "--rounds", 3), "one perfect round"),
        (("--measure-flip", "nan"), "probability"),
        (("--rounds", 10**6), "limit"),
        (("-o", "f.json"), "destroy an input"),
        (("--plot", "p.gif"), ".png"),
    ],
)
def test_bad_options_are_refused(chameleon, options, cause):
    chameleon("compile", "xyz:10", "--code", "color:3", "-o", "f.json")
    assert cause in chameleon.refuses("validate", "f.json", *options)


def test_rates_do_not_depend_on_sorting_failures_into_types(chameleon):
    chameleon("compile", "willow", "--code", "surface:3", "-o", "f.json")
    run = ("validate", "f.json", "--max-shots", 20000, "--workers", 1, "--seed", 1)
    sorted_out, unsorted = (
        chameleon.json(*run, *more)["results"][0]["x"] for more in ((), ("--type-a", "off"))
    )
    assert unsorted["errors"] == sorted_out["errors"] == unsorted["undecided"] > 0
    assert sorted_out["undecided"] == 0
