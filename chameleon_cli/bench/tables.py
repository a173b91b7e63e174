"""A study's summary and claims as text cells, for the terminal and the report alike."""

from collections.abc import Mapping, Sequence
from typing import Any

TextTable = tuple[list[str], list[list[str]]]
_SHOWN_AS = {"gain": "advantage"}
"""Study files keep the paper's word as a key."""


def number(value: Any, percent: bool = False) -> str:
    """
    >>> number(0.1234, percent=True), number(0.00012), number(2497), number(12345.6)
    ('12.3%', '1.2e-04', '2,497', '12,346')
    """
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return str(value)
    if percent:
        return f"{value:.0%}" if abs(value) >= 1 else f"{value:.1%}"
    if isinstance(value, int) or 1000 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:.1e}" if 0 < abs(value) < 1e-3 or abs(value) >= 1e7 else f"{value:.3g}"


def _with_interval(value: Any, low: Any, high: Any, percent: bool) -> str:
    if value is None:
        return "not resolved"
    interval = "" if low is None or low == high else f" [{number(low, percent)}, {number(high, percent)}]"
    return number(value, percent) + interval


def summary_table(study: Mapping[str, Any]) -> TextTable:
    keys = dict.fromkeys(key for row in study["summary"] for key in row)
    header = [key for key in keys if not key.endswith((" low", " high"))]
    return [_SHOWN_AS.get(key, key) for key in header], [
        [
            _with_interval(
                row[key], row.get(f"{key} low"), row.get(f"{key} high"), key in study["percent_columns"]
            )
            if key in row
            else ""
            for key in header
        ]
        for row in study["summary"]
    ]


def _otherwise(claim: Mapping[str, Any]) -> str:
    if not (other := claim.get("otherwise")):
        return ""
    return f" ({other['reading']}: {number(other['ours'], claim['percent'])}, {other['verdict']})"


def claims_table(claims: Sequence[Mapping[str, Any]]) -> TextTable:
    return ["quantity", "ours (measured)", "published (reference)", "verdict"], [
        [
            claim["quantity"],
            _with_interval(claim["ours"], claim["low"], claim["high"], claim["percent"]),
            " to ".join(number(end, claim["percent"]) for end in dict.fromkeys(claim["published"])),
            claim["verdict"]
            + (f" ({claim['caveat']})" if claim["verdict"] == "not comparable" else _otherwise(claim)),
        ]
        for claim in claims
    ]
