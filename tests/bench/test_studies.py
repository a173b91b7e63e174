import csv
import itertools
import json
import re
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import stim

from chameleon_cli.bench import averages, published
from chameleon_cli.bench.averages import Estimate
from chameleon_cli.bench.catalogue import PAPER_ITEMS, STUDIES
from chameleon_cli.bench.cells import Scope, method_recipes
from chameleon_cli.bench.charts import result_figure
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.presets import PRESETS, RowPlan
from chameleon_cli.bench.studies import splitting
from chameleon_cli.bench.study import Claim, StudyResult, gain_chart
from chameleon_cli.codes.loader import load_code
from chameleon_cli.simulation.collection.pools import INLINE
from chameleon_cli.simulation.collection.store import CountStore
from chameleon_cli.simulation.collection.task import Counts
from chameleon_cli.support.progress import no_progress
from tests.helpers import ROOT, SAMPLES, chip_table, random_rates, start, wait_until, write_table

SMALL = ("--preset", "smoke", "--code", "surface:3", "--workers", 1, "-o", "out")


def table(name):
    return list(csv.DictReader(Path("out", name).read_text().splitlines()))


KNOWN_VALUES = {}
"""For each study, a check of values that are known independently, given the study's summary and its rows."""

STRONG_BIAS = ("--field", "xyz:10")
STUDY_OPTIONS = {
    **dict.fromkeys(
        ("memory", "frame-space", "sweep-bias", "sweep-rate", "sweep-margin", "drift"), STRONG_BIAS
    ),
    "distance": (*STRONG_BIAS, "--scale", 0.4),
    "ions": (),
    "decoders": ("--field", "willow", "--scale", 25),
}
"""Where Willow's maps and few shots would leave too small an effect, or too few failures, to check."""


def known_values(name):
    return lambda check: KNOWN_VALUES.setdefault(name, check)


def where(rows, **columns):
    """Return the rows with these values, and insist that there are some."""
    found = [row for row in rows if columns.items() <= row.items()]
    assert found, columns
    return found


def failure_rate(rows, **columns):
    """Return the failures per shot over all the matching rows of a study's CSV file."""
    found = where(rows, **columns)
    return sum(int(row["errors"]) for row in found) / sum(int(row["shots"]) for row in found)


@known_values("bias-maps")
def willow_has_105_qubits_and_bias_is_the_ratio_of_the_two_flips(summary, rows):
    assert summary[-1]["qubits"] == 105
    for row in rows:
        px, py, pz = (float(row[name]) for name in ("px", "py", "pz"))
        assert float(row["bias"]) == pytest.approx((max(px, pz) + py) / (min(px, pz) + py))


@known_values("luts")
def the_smallest_table_has_the_operators_that_brute_force_finds(summary, rows):
    code = load_code("surface:3")
    # Of the errors that no Z check sees, the stabilizers have even weight and the logical operators odd.
    logicals = [
        support
        for weight in (1, 3, 5)
        for support in itertools.combinations(range(9), weight)
        if all(len(set(support) & set(check)) % 2 == 0 for check in code.z_checks)
    ]
    assert where(summary, table="surface:3", cutoff=5)[0]["class x operators"] == len(logicals)


@known_values("type-ab")
def matching_is_almost_never_at_fault(summary, rows):
    for row in where(summary, decoder="matching"):
        assert row["Type-B share"] < 0.05 and 0 < row["Type-A rate"] < 0.05


@known_values("surrogate")
def frames_that_score_higher_fail_more(summary, rows):
    assert summary[0]["frames"] == 35 and summary[0]["Spearman"] > 0.3


@known_values("compile-time")
def the_projection_is_for_the_papers_search(summary, rows):
    projected_shots = summary[0]["decoder in the loop (projected)"] / (1e-6 * summary[0]["µs per shot"])
    assert summary[0]["p"] == 0.005 and projected_shots == pytest.approx(75_000 * 10**6)


@known_values("cdsc")
def random_frames_do_not_beat_the_search(summary, rows):
    assert [row["candidates"] for row in summary] == [1, 3, 10, 24, 48]
    assert all(0.7 < row["rate over ours"] < 3 for row in summary)


@known_values("memory")
def under_strong_bias_the_frame_beats_the_undeformed_code(summary, rows):
    (row,) = where(summary, code="surface:3", field="xyz:10")
    assert 0 < 1.5 * row["our rate"] < row["css rate"] < 0.05
    assert row["over css"] == pytest.approx(row["css rate"] / row["our rate"] - 1)
    assert row["as the paper: cem"] > 0.1


@known_values("anneal-vs-cem")
def two_searches_on_one_score_nearly_tie(summary, rows):
    assert all(abs(row["fewer failures"]) < 0.5 for row in summary)


@known_values("single-class")
def protecting_class_z_costs_class_x(summary, rows):
    assert summary[0]["class z"] < 1 < summary[0]["class x"]


@known_values("placements")
def the_frame_gains_on_the_average_patch(summary, rows):
    assert 0 < summary[0]["against css"] < 0.8


@known_values("ablation")
def no_method_scores_below_our_search(summary, rows):
    excess = {row["method"]: row["score above ours"] for row in summary}
    assert min(excess.values()) > -0.01 and excess["cem"] < 0.02 and excess["css"] > 0.1


@known_values("search-quality")
def no_search_gets_below_the_proved_bound(summary, rows):
    assert all(0 <= float(row["excess"]) <= float(row["gap"]) + 1e-9 < 0.2 for row in rows)


@known_values("frame-space")
def six_gates_beat_two_where_y_errors_can_dominate(summary, rows):
    assert where(summary, field="xyz:10")[0]["gain"] > 0.2


@known_values("sweep-bias")
def strong_bias_gives_a_large_advantage(summary, rows):
    assert where(summary, bias=10)[0]["over best prior"] > 0.3


@known_values("sweep-rate")
def failures_grow_faster_than_p(summary, rows):
    # Distance 3 fails as p², so tripling p should give nearly 9 times the failures.
    assert failure_rate(rows, p="0.03") > 4.5 * failure_rate(rows, p="0.01") > 0
    assert where(summary, p=0.03)[0]["over best prior"] > 0.3


@known_values("sweep-cutoff")
def the_frame_has_converged_by_the_papers_cutoff(summary, rows):
    assert all(0 <= row["excess"] < 0.01 for row in where(summary, **{"cutoff above d": 2}))


@known_values("sweep-margin")
def a_wider_margin_never_admits_more_full_frames(summary, rows):
    full_frames = [row["full frames"] for row in summary]
    assert full_frames[0] == 1 and full_frames == sorted(full_frames, reverse=True)


@known_values("circuit")
def worse_gates_fail_more(summary, rows):
    good, bad = (failure_rate(rows, **{"gate error": p}) for p in ("0.0003", "0.005"))
    assert 0 < 5 * good < bad


@known_values("drift")
def a_frame_goes_stale_when_every_qubits_bias_is_redrawn(summary, rows):
    (before,), (after,) = (where(summary, field="xyz:10", redrawn=fraction) for fraction in (0, 1))
    assert before["fresh"] == before["stale"] < 0.7
    assert after["fresh"] < 0.8 * after["stale"]


@known_values("device-noise")
def the_rate_per_round_compounds_to_the_rate_of_twenty_rounds(summary, rows):
    for row in summary:
        assert 0.01 < row["our rate"] < 0.3
        assert (1 - (1 - 2 * row["per round"]) ** 20) / 2 == pytest.approx(row["our rate"])


@known_values("patch-choice")
def no_other_patch_is_far_better_than_ours(summary, rows):
    assert all(0 < row["our rate"] < 0.4 and row["ours over the best other"] < 2 for row in summary)


@known_values("embedded")
def neither_the_placement_nor_the_frame_does_much_harm(summary, rows):
    for row in summary:
        assert 0 < row["our rate"] < 0.2 and row["by the placement high"] > 0 and row["by the frame high"] > 0


@known_values("learning")
def the_learned_rates_are_near_the_truth_and_their_frame_gains(summary, rows):
    assert all(row["within 2 errors"] > 0.75 for row in summary)
    assert "× 0.5" in summary[0]["case"] and summary[0]["over no frame"] > 0.05


@known_values("experiment")
def the_intervals_cover_about_95_percent(summary, rows):
    rates, gain, twins = (
        np.mean([row[name] for row in summary]) for name in ("rates held", "gain held", "twins told apart")
    )
    assert rates > 0.85 and gain > 0.85 and twins < 0.15


@known_values("constants")
def a_lower_threshold_gives_needless_alarms_and_a_higher_one_misses_some(summary, rows):
    half, double = (
        where(summary, constant="known_chip._DEGRADED_FACTOR", setting=each)[0] for each in ("half", "double")
    )
    assert half["needless"] > double["needless"] and double["missed"] > half["missed"]


@known_values("dead-parts")
def a_chip_with_no_dead_parts_needs_no_adapting(summary, rows):
    (row,) = where(rows, dead="")
    assert row["adapted or intact, code"] == row["code"]
    assert 0 < float(row["best intact patch"]) <= float(row["adapted or intact"]) < 0.3


@known_values("schedules")
def the_distances_are_the_known_ones(summary, rows):
    assert [row["parameters"] for row in summary] == ["[[7,1,3]]", "[[25,1,5]]", "[[18,4,4]]"]
    assert all(row["stated"] == row["ours"] <= row["code distance"] for row in summary)
    # With one bare ancilla for each check, the Steane code loses distance and the surface code does not.
    assert [row["ours"] for row in summary[:2]] == [2, 5]


@known_values("ions")
def a_frame_gains_on_ions_that_mostly_dephase(summary, rows):
    surface = where(summary, code="surface:3")
    assert np.mean([row["worse class against no frame"] for row in surface]) > 0.05


@known_values("score")
def printed_rates_are_within_a_factor_of_two(summary, rows):
    assert all(0.5 < row["least score over rate"] <= row["most score over rate"] < 2 for row in summary)


@known_values("decoders")
def every_decoder_corrects_most_shots(summary, rows):
    for row in where(summary, code=summary[0]["code"]):
        assert row["Type A"] <= row["failures"] < 0.1 * row["shots"]
    assert any(row["failures"] for row in summary)


@known_values("refine")
def refining_does_little_harm(summary, rows):
    assert all(row["against unrefined"] > -0.3 for row in summary)


@known_values("splitting")
def splitting_finds_the_enumerated_rate(summary, rows):
    (row,) = where(summary, reference="enumeration")
    # Two faults fail distance 3, and there are 36 pairs of qubits at p = 1e-5.
    assert 1e-11 < row["its rate"] < 36e-10 and 0.6 < row["ratio"] < 1.6


@known_values("distance")
def the_score_predicts_the_large_gain_under_strong_bias(summary, rows):
    for row in where(summary, field="xyz:10"):
        assert row["against css"] > 0.4 and row["against css"] == pytest.approx(row["score, css"], abs=0.25)


@known_values("speed")
def a_compile_fits_in_its_memory_target(summary, rows):
    peak = next(row for row in summary if row["quantity"].endswith("peak MB"))
    assert 20 < peak["measured"] < 400 and (peak["target"], peak["met"]) == ("≤ 400", "yes")


def check_values(name, summary, rows):
    for row in summary:
        for column, value in row.items():
            if value is not None and f"{column} low" in row:
                assert row[f"{column} low"] - 1e-12 <= value <= row[f"{column} high"] + 1e-12, column
    for row in (row for row in rows if "type_a_errors" in row):
        assert int(row["type_a_errors"]) <= int(row["errors"]) < int(row["shots"]) / 2
    KNOWN_VALUES[name](summary, rows)


@pytest.mark.parametrize("name", [name for name in STUDIES if name != "real-chip"])
def test_every_study_runs_and_reports(chameleon, name):
    options = STUDY_OPTIONS.get(name, ("--field", "willow", "--scale", 0.4))
    study = chameleon.json("bench", name, *SMALL, *options)
    rows = table(f"{name}.csv")
    assert rows and len(table(f"{name}.summary.csv")) == len(study["summary"]) > 0
    assert Path(f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
    assert study == json.loads(Path(f"out/{name}.json").read_text())
    assert study["versions"]["stim"] and study["hardware"]["cores"] >= 1
    if study["cells"]:
        assert {row["code"] for row in rows} == {"surface:3"} and study["seeds"] and study["departures"]
        assert all(
            float(row["low"]) <= int(row["errors"]) / int(row["shots"]) <= float(row["high"]) for row in rows
        )
        assert {row["errors"] for row in rows} <= {row["errors"] for row in table(f"{name}.counts.csv")}
    assert chameleon.json("bench", "report", "-o", "out")["studies"] == [name]
    check_values(name, study["summary"], rows)


def test_the_main_table_has_every_policy_and_the_report_stands_alone(chameleon):
    study = chameleon.json("bench", "memory", *SMALL, "--field", "xyz:10", "--seed", "3,4")
    rows = table("memory.csv")
    assert {row["policy"] for row in rows} == {
        "anneal",
        "cem",
        "cem-no-margin",
        "css",
        "xzzx",
        "zxxz",
        "xy",
        "local",
        "local-full",
        "cdsc",
    }
    assert {row["map"] for row in rows} == {"3", "4"}

    def worst(policy, seed):
        return max(float(row["ler"]) for row in rows if (row["policy"], row["map"]) == (policy, seed))

    ratios = [worst("css", seed) / worst("anneal", seed) for seed in "34"]
    assert min(ratios) > 1.2
    assert study["summary"][0]["over css"] == pytest.approx(np.sqrt(np.prod(ratios)) - 1)
    assert {claim["verdict"] for claim in study["claims"]} == {"not comparable"}
    chameleon("bench", "report", "-o", "out")
    page, links, parser = Path("out/report.html").read_text(), [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: links.extend(
        value for key, value in attributes if key in ("src", "href")
    )
    parser.feed(page)
    assert links and all(link.startswith(("#", "data:")) for link in links)
    assert "p = 0.015, not 0.005" in page and "published (reference)" in page


def test_the_report_leads_with_the_main_table_and_ends_beyond_the_paper(chameleon):
    for name in ("search-quality", "luts", "memory"):
        study = chameleon.json("bench", name, *SMALL, "--field", "paper-willow", "--scale", 0.4)
    chameleon("bench", "report", "-o", "out")
    page = Path("out/report.html").read_text()
    anchors = ["main-table", "verdicts", "terms", "paper", "memory", "luts", "beyond", "search-quality"]
    assert re.findall('<h[23] id="([^"]+)"', page) == anchors
    (line,) = re.findall("<tr><td>surface:3</td>.*", page[: page.index('id="verdicts"')])
    cells = re.findall("<td[^>]*>([^<]*)", line)
    assert cells[1:3] == ["paper-willow", "0.005"] and cells[3::2] == [
        "1.4e-03",
        "9.5e-04",
        "16% (4% to 25%)",
    ]
    ours = [float(cell.split()[0].replace("%", "e-2")) for cell in cells[4::2]]
    *rates, advantage = (claim["ours"] for claim in study["claims"][1:])
    assert ours[:2] == pytest.approx(rates, rel=0.01) and ours[2] == pytest.approx(advantage, abs=0.001)
    assert line.count("not comparable: p = 0.015, not 0.005") == 3


def test_the_manual_and_the_report_agree_on_what_each_study_reproduces():
    lines = re.findall(
        r"^\| ((?:Table|Figure) \d+),.*\| (`.*) \|$", (ROOT / "docs/bench.md").read_text(), re.M
    )
    assert {name: item for item, names in lines for name in re.findall("`(.*?)`", names)} == PAPER_ITEMS


def test_a_stand_in_is_named_only_where_its_code_ran(chameleon):
    assert not chameleon.json("bench", "bias-maps", "--preset", "smoke", "-o", "out")["departures"]
    study = chameleon.json("bench", "sweep-margin", "--preset", "smoke", "--scale", 0.02, *SMALL[4:])
    assert study["departures"][0] == "Smaller codes may stand in: bb18 for bb36, bb18 for bb72."


def test_one_huge_interval_does_not_flatten_a_chart():
    rows = [
        {"code": code, **averages.estimate_columns("gain", Estimate(*values))}
        for code, values in (("a", (0.5, 0.3, 0.7)), ("b", (1.0, -1.0, 364.0)))
    ]
    result = StudyResult(summary=rows, chart=gain_chart("points", "code", ["gain"], "gain"))
    bottom, top = result_figure(result, "title").axes[0].get_ylim()
    assert bottom < 0 and 1 < top < 5


def test_a_logarithmic_chart_of_advantages_puts_equal_ratios_equally_far_apart():
    rows = [
        {"code": code, **averages.estimate_columns("gain", Estimate(*values))}
        for code, values in (("a", (0.1, -0.5, 0.7)), ("b", (9.0, 2.0, 33.0)))
    ]
    result = StudyResult(summary=rows, chart=gain_chart("points", "code", ["gain"], "gain", log="y"))
    axes = result_figure(result, "title").axes[0]
    half, same, double, fourfold = axes.transData.transform([(0, y) for y in (-0.5, 0, 1, 3)])[:, 1]
    assert same - half == pytest.approx(double - same) == fourfold - double
    bottom, top = axes.get_ylim()
    assert -0.7 < bottom < -0.5 and top > 33


@pytest.mark.parametrize(
    ("gains", "title"),
    [((0.1, 0.2), "bb18"), ((0.1, None), "bb18 (1 of 2 not resolved)"), ((None, None), "bb18")],
)
def test_a_chart_counts_the_points_that_it_leaves_out(gains, title):
    rows = [{"code": "bb18", "p": p, "gain": gain} for p, gain in enumerate(gains)]
    result = StudyResult(summary=rows, chart=gain_chart("lines", "p", ["gain"], "gain", panel="code"))
    assert result_figure(result, "title").axes[0].get_title() == title


def measured(ours, theirs):
    cell = Scope(preset=PRESETS["smoke"]).cell(
        load_code("surface:3"), "willow", 0, method_recipes("anneal", "css")
    )
    counts = Counts(
        shots=10**6,
        errors=(ours, theirs),
        type_a=(ours, theirs),
        shared=(ours, 0),
        shared_type_a=(ours, 0),
        undecided=(0, 0),
    )
    return Measured(
        cell=cell,
        gates=dict.fromkeys(cell.policies, np.zeros(9, int)),
        counts=dict.fromkeys("xz", counts),
        resolved_events=100,
    )


def test_unresolved_cells_are_marked_and_left_out():
    good, thin = measured(1000, 2000), measured(5, 500)
    assert averages.advantage([good, thin], ["css"]).value == pytest.approx(1.0)
    assert averages.mean_worst_rate([good, thin], "anneal").value == pytest.approx(1e-3)
    assert averages.advantage([thin], ["css"]) is None and not any(row["resolved"] for row in thin.rows())
    assert averages.advantage([good.with_first_policy("css")], ["anneal"]).value == pytest.approx(-0.5)


@pytest.mark.parametrize("maps", [2, 3, 5, 20])
@pytest.mark.parametrize("scatter", [0, 1, 10])
def test_a_mean_over_few_maps_covers_the_truth(maps, scatter):
    draws = np.random.default_rng(maps).normal(0, np.hypot(1, scatter), (1500, maps))
    means = [averages.mean([Estimate(value, value - 1.96, value + 1.96) for value in row]) for row in draws]
    assert np.mean([mean.low <= 0 <= mean.high for mean in means]) >= 0.935


@pytest.mark.parametrize(
    ("ours", "caveat", "verdict"),
    [
        (Estimate(0.12, 0.1, 0.14), "", "agrees"),
        (Estimate(0.2, 0.18, 0.22), "", "disagrees"),
        (0.13, "other p", "not comparable"),
        (Estimate(-0.036, -0.245, 0.218), "", "inconclusive"),
        (Estimate(0.0, -0.02, 0.02), "", "disagrees"),
        (None, "", "not resolved"),
    ],
)
def test_verdicts_against_the_paper(ours, caveat, verdict):
    row = Claim(
        quantity="gain", ours=ours, published=0.13, caveat=caveat, percent=True, no_effect=0, cause="why"
    ).to_row()
    assert (row["verdict"], row["cause"]) == (verdict, "why" * (verdict == "disagrees"))


def test_the_papers_advantage_takes_each_maps_own_best_and_no_cdsc():
    names = ("anneal", "css", "xzzx", "zxxz", "local", "cdsc")
    results = []
    for errors in ((1000, 3000, 1100, 1900, 2000, 500), (1000, 3000, 1900, 1500, 2000, 500)):
        counts = Counts(
            shots=10**6,
            errors=errors,
            type_a=errors,
            shared=(0,) * 6,
            shared_type_a=(0,) * 6,
            undecided=(0,) * 6,
        )
        gates = dict.fromkeys(names, np.zeros(9, int))
        results.append(replace(measured(1, 1), gates=gates, counts=dict.fromkeys("xz", counts)))
    assert averages.paper_advantage(results).value == pytest.approx((0.1 + 0.5) / 2)
    assert averages.paper_advantage(results).low == -1
    assert averages.advantage(results, averages.PRIOR_POLICIES).value == pytest.approx(-0.5)


def test_the_patches_are_the_papers_332():
    assert len(STUDIES["placements"].cells(Scope(preset=PRESETS["laptop"]))) == 332


def test_a_file_is_a_field_and_a_whole_map_is_used_as_written(chameleon):
    rates = random_rates(9, 0, 0.002)
    scope = Scope(
        preset=PRESETS["paper"], only_codes=("surface:3",), only_fields=(write_table("map.csv", rates),)
    )
    (cell,) = STUDIES["memory"].cells(scope)
    assert cell.rates == pytest.approx(rates) and cell.noise.measure_flip == 0.005 != cell.rate
    Path("a,b.csv").write_text(chip_table(4, 4))
    study = chameleon.json("bench", "memory", *SMALL, "--field", "a,b.csv", "--scale", 0.2)
    assert study["description"].endswith("(surface:3 on a,b.csv)") and len(study["summary"]) == 1
    assert "no such file" in chameleon.refuses("bench", "memory", *SMALL, "--field", "absent.csv")


def test_the_paper_preset_has_the_published_budgets_and_tells_its_cost_first(chameleon):
    scope = Scope(preset=PRESETS["paper"])
    cells = STUDIES["memory"].cells(scope)
    assert (
        len(cells) == 8 * 4 * 5 and scope.preset.events == 500 and not any(cell.departures for cell in cells)
    )
    outcome = chameleon(
        "bench",
        "type-ab",
        "--preset",
        "paper",
        "--code",
        "surface:3",
        "--seed",
        0,
        "--workers",
        1,
        "-o",
        "out",
    )
    assert (
        "Estimated cost" in outcome.err
        and min(int(row["type_a_errors"]) for row in table("type-ab.csv")) >= 500
    )


def test_a_killed_study_resumes_to_the_same_table(chameleon):
    study = (
        "bench",
        "anneal-vs-cem",
        "--preset",
        "laptop",
        "--code",
        "surface:3",
        "--field",
        "willow",
        "--seed",
        "0,1",
        "--workers",
        1,
    )
    process = start(*study, "-o", "out")
    wait_until(Path("out/anneal-vs-cem.counts.csv").exists)
    process.kill()
    process.communicate()
    assert not Path("out/anneal-vs-cem.json").exists()
    with open("out/anneal-vs-cem.counts.csv", "a") as stream:
        stream.write("123,4,0,0.1,match")
    chameleon(*study, "-o", "out")
    chameleon(*study, "-o", "whole")
    assert Path("out/anneal-vs-cem.csv").read_text() == Path("whole/anneal-vs-cem.csv").read_text()


def test_make_redoes_only_what_is_missing(tmp_path):
    def planned():
        plan = subprocess.run(
            ["make", "-n", "paper", f"RESULTS={tmp_path}"],
            cwd=ROOT,
            capture_output=True,
            text=True,
            check=True,
        ).stdout
        return list(dict.fromkeys(re.findall(r"chameleon bench (\S+)", plan)))

    *studies, last = planned()
    assert (sorted(studies), last) == (sorted(STUDIES), "report")
    for name in STUDIES:
        for ending in ("json", "csv", "png"):
            (tmp_path / f"{name}.{ending}").touch()
    (tmp_path / "drift.png").unlink()
    assert planned() == ["drift", "report"]


def test_a_released_study_still_makes_a_report(chameleon):
    Path("luts.json").write_bytes((SAMPLES / "study-v1.json").read_bytes())
    Path("luts.png").write_bytes(b"\x89PNG")
    assert chameleon.json("bench", "report", "-o", ".")["verdicts"] == {"agrees": 1, "not comparable": 1}


def test_listing_and_refusals(chameleon):
    assert all(name in chameleon("bench", "--list").out for name in STUDIES)
    assert "choose from" in chameleon.refuses("bench", "memroy")
    assert "surface" in chameleon.refuses(
        "bench", "circuit", "--preset", "smoke", "--code", "bb18", "--workers", 1
    )
    assert "no finished study" in chameleon.refuses("bench", "report", "-o", "nowhere")


def test_the_laptop_preset_runs_the_whole_main_table_at_the_papers_p():
    cells = STUDIES["memory"].cells(Scope(preset=PRESETS["laptop"]))
    assert {cell.rate for cell in cells if cell.code.family == "bb"} == {0.01}
    assert len(cells) == 8 * 4 * 5 and not any(cell.departures for cell in cells)
    assert {cell.decoder.name for cell in cells if cell.code.family == "bb"} == {"bposd-paper-fast"}


@pytest.mark.parametrize("counts_type_a", [False, True])
def test_a_cell_stops_at_the_first_step_that_resolves_it_however_it_was_cut(tmp_path, counts_type_a):
    scope = Scope(preset=PRESETS["smoke"])
    cell = scope.cell(
        load_code("bb18"), "willow", 0, method_recipes("local", "css"), counts_type_a=counts_type_a
    )
    cell = replace(cell, max_shots=2000, stops_at=30)

    def run(cell, name):
        store = CountStore(tmp_path / name)
        return StudyContext(scope=scope, pool=INLINE, store=store, progress=no_progress).measure([cell])[0]

    whole = run(cell, "whole.csv")
    (shots,) = {counts.shots for counts in whole.counts.values()}
    assert whole.is_resolved(counts_type_a) and 400 < shots < 2000
    assert not run(replace(cell, max_shots=shots - 100, stops_at=None), "short.csv").is_resolved(
        counts_type_a
    )
    run(replace(cell, max_shots=shots - 37, stops_at=None), "cut.csv")
    assert list(run(cell, "cut.csv").rows()) == list(whole.rows())


def test_splittings_ratio_to_a_count_allows_for_the_counts_own_noise():
    logs = np.random.default_rng(0).normal(0, 0.1, (2000, 2))
    pairs = [[Estimate(*np.exp(log + np.array([0, -0.196, 0.196]))) for log in row] for row in logs]
    ratios = [splitting._ratio(*pair) for pair in pairs]
    assert np.mean([ratio.low <= 1 <= ratio.high for ratio in ratios]) == pytest.approx(0.95, abs=0.015)


def test_maps_without_rivals_give_rates_and_no_advantage(chameleon, monkeypatch):
    monkeypatch.setitem(PRESETS["laptop"].main_table, "color:3", RowPlan(30, strict_maps=0, has_rivals=False))
    options = ("--code", "color:3", "--field", "paper-willow", "--workers", 1)
    study = chameleon.json("bench", "memory", *options, "-o", "out")
    assert {row["policy"] for row in table("memory.csv") if row["map"] == "4"} == {
        "cem",
        "cem-no-margin",
        "css",
    }
    family, *rates, advantage = study["claims"]
    assert not any("seeds for the published search" in note for note in study["notes"])
    assert [claim["verdict"] for claim in rates] == ["agrees", "agrees"] and family["caveat"]
    assert advantage["published"] == [-0.02, 0.53]  # one map is held against the range of the five


def test_the_spread_of_frames_that_tie_is_told(chameleon):
    study = chameleon.json(
        "bench", "memory", *SMALL[:2], *SMALL[4:], "--code", "color:3", "--field", "xyz:10"
    )
    rows = [row for row in table("memory.csv") if row["policy"].startswith("cem-no-margin")]
    rates = [
        max(float(row["type_a_ler"]) for row in pair) for pair in zip(rows[::2], rows[1::2], strict=True)
    ]
    assert len(rates) == 4 and any(f"{min(rates):.2e} to {max(rates):.2e}" in note for note in study["notes"])


def test_beside_the_same_maps_only_shot_noise_counts_on_both_sides():
    maps = [Estimate(value, value - 0.02, value + 0.02) for value in (0.0, 0.1, 0.2, 0.3)]
    ours = averages.mean(maps, same_maps=True)
    assert (ours.low, ours.high) == pytest.approx((0.14, 0.16)) and averages.mean(maps).low < 0
    claim = Claim(quantity="gain", ours=ours, published=0.19, percent=True, otherwise=("so", maps[2]))
    assert claim.to_row()["verdict"] == "disagrees" and claim.to_row()["otherwise"]["verdict"] == "agrees"
    assert replace(claim, their_noise=0.04).to_row()["verdict"] == "agrees"
    counts = np.random.default_rng(0).poisson(500, (2, 4000, 5))
    scatter = (counts[0] / counts[1]).mean(axis=1).std()
    assert published.shot_noise(1, counts=2) == pytest.approx(1.96 * scatter, rel=0.05)


def test_the_authors_colour_patterns_have_names_of_their_own():
    scope = Scope(preset=PRESETS["laptop"], only_codes=("color:3",), only_fields=("paper-miami",))
    cells = STUDIES["memory"].cells(scope)
    assert [cell.seed for cell in cells] == [0, 1, 2, 3, 4]
    assert cells[0].noise.measure_flip == cells[0].rate == 0.005 != cells[0].rates.sum(axis=1).mean()
    assert np.flatnonzero(cells[0].policies["paper-xzzx"]).tolist() == [0, 1, 3, 4, 5]
    assert cells[0].policies["xzzx"].method == "xzzx"


def test_the_chips_have_the_published_fractions_of_biased_qubits(chameleon):
    claims = chameleon.json("bench", "bias-maps", "-o", "out")["claims"]
    assert [claim["verdict"] for claim in claims] == ["agrees"] * 3
    assert [claim["ours"] for claim in claims[:2]] == [15 / 120, 7 / 120]


def test_real_chip_on_a_made_up_run(chameleon):
    assert "skipped" in chameleon("bench", "real-chip", "-o", "none").out
    for basis, rounds in itertools.product("xz", (3, 5)):
        noisy = stim.Circuit.generated(
            f"surface_code:rotated_memory_{basis}",
            distance=3,
            rounds=rounds,
            before_round_data_depolarization=0.03,
            before_measure_flip_probability=0.02,
        )
        folder = Path("runs", f"{basis}{rounds}")
        folder.mkdir(parents=True)
        noisy.to_file(folder / "circuit_noisy.stim")
        noisy.without_noise().to_file(folder / "circuit_ideal.stim")
        noisy.compile_detector_sampler(seed=rounds).sample_write(
            30_000,
            filepath=folder / "detection_events.b8",
            format="b8",
            obs_out_filepath=folder / "obs_flips_actual.01",
        )
    study = chameleon.json("bench", "real-chip", "--runs", "runs", "--preset", "smoke", "-o", "out")
    assert len(study["summary"]) == 4 and "a frame gains" in study["notes"][1]
    for row in study["summary"]:
        assert abs(row["our prediction, error"]) < 0.15 and abs(row["Google's prediction, error"]) < 0.15
