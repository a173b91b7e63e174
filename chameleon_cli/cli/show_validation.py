"""A validation on the terminal."""

from typing import Any

from chameleon_cli.cli.figures import CLASS_NAMES, rate_with_interval
from chameleon_cli.cli.output import Output
from chameleon_cli.codes.css import CLASSES

_STYLES = {"better": "green", "worse": "red"}


def show_validation(output: Output, report: dict[str, Any], title: str, *, is_gate: bool) -> None:
    output.line(title, "bold")
    output.line("Logical failures per shot, with 95% intervals. Every policy sees the same physical errors.")
    for kind in CLASSES:
        output.line()
        output.line(
            f"{CLASS_NAMES[kind].replace('class', 'Class')}, {report['results'][0][kind]['shots']:,} shots"
        )
        output.table(
            ("policy", "errors", "rate", "Type-A rate", "Type B"),
            [_row(result["policy"], result[kind]) for result in report["results"]],
        )
    if report["comparisons"]:
        output.line()
        goal = {"worst": "the worst class", "total": "both classes together"}.get(report["objective"])
        output.line(
            f"Verdict on {goal or 'class ' + report['objective']} (gain: "
            "the share of failures that the frame avoids)",
            "bold",
        )
    for comparison in report["comparisons"]:
        output.line(f"  {_sentence(comparison)}", _STYLES.get(comparison["verdict"]))
    if is_gate and not report["gain_shown"]:
        unbeaten = [
            _sentence(comparison) for comparison in report["comparisons"] if comparison["verdict"] != "better"
        ]
        output.news(
            "--require-gain failed: "
            + ("; ".join(unbeaten) if output.quiet else "no gain was shown over every policy.")
        )


def _row(policy: str, result: dict[str, Any]) -> tuple[str, ...]:
    share = "-" if result["type_b_share"] is None else f"{result['type_b_share']:.0%}"
    return (
        policy,
        f"{result['errors']:,}",
        rate_with_interval(result),
        rate_with_interval(result["type_a"]),
        share,
    )


def _sentence(comparison: dict[str, Any]) -> str:
    policy, verdict, gain = comparison["policy"], comparison["verdict"], comparison["gain"]
    if verdict == "same frame":
        return f"against {policy}: the same frame, so there is no gain"
    low = "unbounded" if comparison["low"] is None else f"{comparison['low']:+.1%}"
    figures = f"gain {'unknown' if gain is None else f'{gain:+.1%}'} [{low}, {comparison['high']:+.1%}]"
    if verdict == "not resolved":
        shots = comparison["shots_to_settle"]
        advice = "no failures to compare; try" if gain is None else "to settle it, about"
        return f"against {policy}: not resolved, {figures}; {advice} --max-shots {shots}"
    return f"against {policy}: {verdict}, {figures}"
