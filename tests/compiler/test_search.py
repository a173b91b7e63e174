"""The idle-only score, its searches and its bound, checked against brute force."""

import math
import os
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chameleon_cli.codes.loader import load_code
from chameleon_cli.compiler.choice import choose_gates
from chameleon_cli.compiler.score.diagram import sweep_forward
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.compiler.search import bound, cem
from chameleon_cli.compiler.search.annealer import anneal
from chameleon_cli.compiler.search.problem import SwapProblem
from chameleon_cli.frames.fixed_patterns import CIRCUIT_FREE_PATTERNS, fixed_pattern_gates
from chameleon_cli.frames.options import Objective, Options
from chameleon_cli.frames.swaps import SwapChoices
from tests.helpers import (
    HAMMING,
    all_vectors,
    brute_operators,
    brute_scores,
    dense_scores,
    finish,
    objective_of,
    product_matrices,
    random_rates,
    scorer_for,
    table_rows,
    write_table,
)

OBJECTIVES = ("worst", "total", "x", "z")


def operators_of(spec):
    return [table_rows(scorer_for(spec).lut, kind) for kind in "xz"]


def field(kind, n, seed):
    """Return rates of shape (n, 3): "random", "xyz" (one axis ten times the others), or with some "zeros"."""
    rates = random_rates(n, seed)
    if kind == "xyz":
        rates = np.where(np.arange(3) == rates.argmax(axis=1)[:, None], 10, 1) * rates[:, :1] ** 0.3 / 500
    if kind == "zeros":
        rates *= np.random.default_rng(seed).random((n, 3)) < 0.6
    return rates


@pytest.mark.parametrize("spec", ["surface:5", "color:7", "bb36"])
@pytest.mark.parametrize("kind", ["random", "zeros"])
def test_scores_equal_the_plain_sum(spec, kind):
    scorer = scorer_for(spec)
    rates, gates = field(kind, scorer.code.n, 1), np.random.default_rng(0).integers(6, size=scorer.code.n)
    assert np.exp(scorer.log_scores(rates, gates)) == pytest.approx(
        dense_scores(operators_of(spec), rates, gates), rel=1e-11, abs=0
    )


@pytest.mark.parametrize(("spec", "seed"), [("color:3", 0), ("color:3", 1), ("color:3", 2), ("surface:3", 3)])
@pytest.mark.parametrize("kind", ["random", "xyz", "zeros"])
def test_the_search_equals_brute_force_over_all_frames(spec, seed, kind):
    scorer = scorer_for(spec)
    rates, operators = (
        field(kind, scorer.code.n, seed),
        [brute_operators(scorer.code, name, 5) for name in "xz"],
    )
    for space, gates in (("full", 6), ("binary", 2)):
        scores = brute_scores(operators, rates, gates)
        for objective in OBJECTIVES:
            search = choose_gates(scorer, rates, Options(objective=objective, space=space, margin=0))
            best = pytest.approx(objective_of(objective, *scores).min(), rel=1e-9, abs=0)
            assert objective_of(objective, *(score[tuple(search.gates)] for score in scores)) == best
            assert math.exp(search.log_bound()) == best


def exhaustive(spec, rates, objective):
    """Return the lowest objective over all 2ⁿ swaps."""
    choices = SwapChoices.from_rates(rates, "full")
    frames = choices.gates[np.arange(len(rates)), all_vectors(len(rates))]
    return objective_of(objective, *dense_scores(operators_of(spec), rates, frames)).min()


@given(
    st.integers(0, 10**6),
    st.sampled_from(["random", "xyz", "zeros"]),
    st.sampled_from(["worst", "total"]),
    st.integers(1, 40),
    st.integers(0, 400_000),
)
def test_the_bound_holds_wherever_it_stops(seed, kind, objective, iterations, work):
    rates = field(kind, 9, seed)
    problem = SwapProblem(
        scorer_for("surface:3"), SwapChoices.from_rates(rates, "full"), Objective(objective)
    )
    relaxed = bound.solve_relaxation(problem, iterations)
    certificate = bound.certify(problem, relaxed, np.zeros(9, np.uint8), work=work)
    assert max(math.exp(relaxed.log_bound), math.exp(certificate.log_bound)) <= exhaustive(
        "surface:3", rates, objective
    ) * (1 + 1e-10)


@pytest.mark.parametrize("queue_bytes", [10**8, 5000])
def test_branching_alone_finds_and_proves_the_optimum(monkeypatch, queue_bytes):
    monkeypatch.setattr(bound, "_MAX_QUEUE_BYTES", queue_bytes)
    rates = field("xyz", 19, 4)
    problem = SwapProblem(scorer_for("color:5"), SwapChoices.from_rates(rates, "full"), Objective.WORST)
    relaxed, best = bound.solve_relaxation(problem), exhaustive("color:5", rates, Objective.WORST)
    certificate = bound.certify(problem, relaxed, np.zeros(19, np.uint8))
    assert math.exp(relaxed.log_bound) < 0.95 * best
    assert math.exp(certificate.log_bound) == pytest.approx(best, rel=1e-9)
    for swaps in (certificate.swaps, anneal(problem, relaxed, [], effort=1, seed=0)):
        assert math.exp(problem.to_log_score(problem.value(swaps))) == pytest.approx(best, rel=1e-9)


def test_prove_settles_25_qubits_and_stays_valid_when_cut_short(chameleon):
    common = ("compile", "xyz:10", "--code", "surface:5", "-o", "f.json", "--prove")
    proved = chameleon.json(*common)["score"]
    assert proved["optimal"] and proved["lower_bound"] == max(proved["x"], proved["z"])
    early = chameleon.json(*common, "--time-limit", 0, "--effort", 0.001)["score"]
    assert not early["optimal"] and 0.5 * proved["lower_bound"] < early["lower_bound"] < proved["lower_bound"]


@pytest.mark.parametrize("spec", ["surface:5", "color:5", "bb18"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_never_worse_than_a_fixed_pattern_even_with_no_effort(spec, objective):
    scorer = scorer_for(spec)
    for kind, space in (("xyz", "full"), ("zeros", "full"), ("random", "binary")):
        rates = field(kind, scorer.code.n, 5)
        ours = choose_gates(
            scorer, rates, Options(objective=objective, space=space, margin=0, effort=1e-6)
        ).log_value
        for gates in (fixed_pattern_gates(name, scorer.code, rates) for name in CIRCUIT_FREE_PATTERNS):
            assert (space == "binary" and gates.max() > 1) or ours <= scorer.log_value(
                rates, gates, Objective(objective)
            ) + 1e-11


@pytest.mark.parametrize(("spec", "kind"), [("surface:7", "xyz"), ("color:7", "xyz"), ("bb36", "random")])
def test_never_worse_than_the_published_search(spec, kind):
    scorer = scorer_for(spec)
    rates = field(kind, scorer.code.n, 6)
    ours, published = (
        choose_gates(scorer, rates, Options(method=method, margin=0)).log_value
        for method in ("anneal", "cem")
    )
    assert ours <= published + 1e-11 < ours + 0.25


def test_the_published_search_spends_its_published_budget(monkeypatch):
    batches, original = [], cem.batch_score

    def counting(*arguments):
        return lambda frames: batches.append((len(frames), frames.max() > 1)) or original(*arguments)(frames)

    monkeypatch.setattr(cem, "batch_score", counting)
    choose_gates(scorer_for("color:3"), random_rates(7, 0), Options(method="cem"))
    assert batches == [(200, False)] * 15 + [(500, True)] * 150


@pytest.mark.parametrize("method", ["anneal", "cem"])
def test_the_margin_keeps_the_binary_frame_until_the_full_one_clears_it(method):
    scorer, rates = scorer_for("color:3"), random_rates(7, 7)
    full, binary = (
        choose_gates(scorer, rates, Options(method=method, space=space, margin=0)).log_value
        for space in ("full", "binary")
    )
    advantage = -math.expm1(full - binary)
    assert advantage > 0.05
    for margin, expected in ((advantage - 0.01, full), (advantage + 0.01, binary), (1.0, binary)):
        search = choose_gates(scorer, rates, Options(method=method, margin=margin))
        assert search.log_value == pytest.approx(expected) and search.log_bound() == pytest.approx(full)


def test_default_margins():
    margins = [Options().margin_for(load_code(name)) for name in ("surface:3", "color:3", "bb18")]
    assert margins == [0, 0, 0.2] and Options(method="cem").margin_for(load_code("surface:3")) == 0.2


@pytest.mark.parametrize("rate", [0.0, 0.002])
def test_unbiased_qubits_keep_the_identity(chameleon, rate):
    rates = random_rates(25, 8) * bool(rate)
    rates[::2] = rate
    frame = chameleon.json("compile", write_table("map.csv", rates), "--code", "surface:5", "-o", "f.json")
    assert {qubit["gate"] for qubit in frame["qubits"][::2]} == {"I"}
    assert frame["score"]["optimal"] and (frame["score"]["x"] > 0) == bool(rate)


def test_pure_dephasing_can_be_hidden_completely(chameleon):
    score = chameleon.json(
        "compile",
        write_table("map.csv", np.tile([0, 0, 0.01], (49, 1))),
        "--code",
        "surface:7",
        "-o",
        "f.json",
    )["score"]
    assert score["undeformed_z"] > 1e-4 and max(score["x"], score["z"]) == 0


def test_same_bytes_whatever_the_threads_and_the_route(chameleon, tmp_path):
    common = ("compile", "xyz:10", "--seed", 3)
    chameleon("build-lut", "bb36", "-o", "t.h5")
    chameleon(*common, "--code", "bb36", "-o", "a.json")
    threads = dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PYTHONHASHSEED"), "2")
    assert finish(*common, "--lut", "t.h5", "-o", "b.json", env=os.environ | threads)[0] == 0
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()


def is_path(code, kind, row):
    """Return whether an operator is connected, and meets each check either twice or not at all."""
    support = set(np.flatnonzero(row).tolist())
    links = [support & set(check) for check in code.detecting_checks(kind)]
    reached = {min(support)}
    for _ in support:
        reached = reached.union(*(link for link in links if link & reached))
    return reached == support and all(len(link) in (0, 2) for link in links)


@pytest.mark.parametrize(("distance", "count"), [(3, 9), (5, 127), (7, 1273)])
def test_the_path_sum_is_the_tables_paths(distance, count):
    spec = f"surface:{distance}"
    code, table = load_code(spec), scorer_for(spec)
    paths, rates = IdleScorer.from_paths(code), random_rates(code.n, 9)
    assert sweep_forward(paths.arrays, np.ones(2 * code.n)) == (count, count)
    operators = [
        [row for row in rows if is_path(code, kind, row)]
        for kind, rows in zip("xz", operators_of(spec), strict=True)
    ]
    by_paths, by_table = (choose_gates(scorer, rates, Options()).gates for scorer in (paths, table))
    assert np.exp(paths.log_scores(rates, by_paths)) == pytest.approx(
        dense_scores(operators, rates, by_paths), rel=1e-11
    )
    assert (
        table.log_value(rates, by_paths, Objective.WORST)
        < table.log_value(rates, by_table, Objective.WORST) + 0.02
    )


def test_distance_25_stays_accurate_below_the_smallest_float(chameleon):
    common = ("--code", "surface:25", "--effort", 0.01, "-o", "f.json")
    frames = [chameleon.json("compile", "xyz:10", "--resample", rate, *common) for rate in (1e-16, 1e-60)]
    plain, tiny = (frame["score"] for frame in frames)
    assert frames[1]["options"]["operators"] == "paths" and tiny["x"] == 0
    # At such rates only weight 25 counts, and each of its factors goes as the root of the rate.
    assert tiny["log10_undeformed_x"] == pytest.approx(
        float(Decimal(plain["undeformed_x"]).log10()) - 44 * 12.5, abs=1e-9
    )
    assert tiny["log10_lower_bound"] < max(tiny["log10_x"], tiny["log10_z"]) < tiny["log10_undeformed_z"] - 1
    assert "e-7" in chameleon("inspect", "f.json").out


@pytest.mark.parametrize("spec", ["color:11", "bb90", "bb108", "product.npz"])
def test_large_codes_compile(chameleon, spec):
    hx, hz = product_matrices(np.kron(np.eye(2), HAMMING), np.kron(np.eye(2), HAMMING))
    np.savez("product.npz", hx=hx, hz=hz)
    score = chameleon.json(
        "compile",
        "willow",
        "--resample",
        0.005,
        "--code",
        spec,
        "--effort",
        0.1,
        "--margin",
        0,
        "-o",
        "f.json",
    )["score"]
    assert score["gap"] < 0.12 and max(score["x"], score["z"]) < 0.8 * score["undeformed_z"]
