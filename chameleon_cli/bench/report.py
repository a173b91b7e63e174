"""The studies as tables of text, and as one self-contained HTML page."""

import base64
from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from chameleon_cli.bench import published
from chameleon_cli.bench.averages import grouped
from chameleon_cli.bench.catalogue import STUDIES
from chameleon_cli.bench.runner import FORMAT, VERSION
from chameleon_cli.support.errors import ChameleonError, located
from chameleon_cli.support.files import read_bytes, write_atomically
from chameleon_cli.support.text import decode, parse_json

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


_VERDICTS = ("agrees", "disagrees", "inconclusive", "not comparable", "not resolved")
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 78rem; margin: 2rem auto; padding: 0 1rem }
h2 { border-top: 1px solid #ccc; padding-top: 1.2rem; margin-top: 2.5rem }
img { max-width: 100%; max-height: 46rem }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; margin: .8rem 0 }
th, td { padding: .2rem .7rem; text-align: left; border-bottom: 1px solid #e4e4e4; white-space: nowrap }
td:last-child { white-space: normal }
.agrees { color: #00694b } .disagrees { color: #b03a00; font-weight: 600 } .not, .inconclusive, .small {
color: #6a6a6a } .small { font-size: 13px } .departures { background: #fff7e0; padding: .4rem 1rem;
border-radius: 4px; font-size: 14px }
"""
_HOW_TO_READ = (
    "Intervals are 95%. Beside a published figure we use the authors' own maps, so the interval is that of "
    "shot noise. Elsewhere a mean over maps has the wider of that and the scatter between maps. "
    "A figure agrees when its interval reaches the published value, allowing for rounding and for the "
    "authors' own shot noise. If it also reaches the value that would mean no effect, it is inconclusive. "
    "One figure in twenty is expected to disagree by chance.",
    "A cell with too few failures is marked not resolved and left out of every average. A figure measured "
    "at another p or with other decoder settings is marked not comparable. The worse of two noisy class "
    "rates reads a little high, here as in the paper.",
)


def _table(table: TextTable) -> str:
    def cell(text: str) -> str:
        style = f' class="{text.split()[0]}"' if text.startswith(_VERDICTS) else ""
        return f"<td{style}>{escape(text)}</td>"

    header, rows = table
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "\n".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows)
    return f'<div class="scroll"><table><tr>{head}</tr>\n{body}</table></div>'


def _section(name: str, study: dict[str, Any], picture: bytes) -> str:
    parts = [f'<h2 id="{name}">{name}: {escape(study["description"])}</h2>']
    parts += [f"<p>{escape(note)}</p>" for note in study["notes"]]
    narrowed = [
        f"{key}: {', '.join(map(str, values))}"
        for key, values in study["narrowed"].items()
        if key != "scale" and values
    ]
    narrowed += [f"shots scaled by {study['narrowed']['scale']:g}"] * (study["narrowed"]["scale"] != 1)
    if departures := study["departures"] + [f"Narrowed to {'; '.join(narrowed)}."] * bool(narrowed):
        items = "".join(f"<li>{escape(text)}</li>" for text in departures)
        parts.append(
            f'<div class="departures">Where this run departs from the paper’s protocol:<ul>{items}</ul></div>'
        )
    parts.append(
        f'<img alt="{escape(study["description"])}" '
        f'src="data:image/png;base64,{base64.b64encode(picture).decode()}">'
    )
    parts.append(_table(summary_table(study)))
    if study["claims"]:
        parts += ["<h3>Beside the paper</h3>", _table(claims_table(study["claims"]))]
    machine = study["hardware"]
    facts = [
        f"Preset {study['preset']}",
        *(
            [f"{study['shots']:,} shots in {study['cells']} cells, {study['unresolved_cells']} not resolved"]
            if study["cells"]
            else []
        ),
        *([f"seeds {', '.join(map(str, study['seeds']))}"] if study["seeds"] else []),
        f"{study['seconds']:,.0f} s on {machine['cores']} cores of {machine['processor']}, "
        f"{study['finished']}",
        ", ".join(f"{library} {version}" for library, version in study["versions"].items()),
    ]
    return "\n".join([*parts, f'<p class="small">{escape("; ".join(facts))}.</p>'])


def write_report(folder: Path) -> dict[str, Any]:
    sections = {}
    claims = []
    presets = set()
    for name in STUDIES:
        path = folder / f"{name}.json"
        if not path.is_file():
            continue
        content = read_bytes(path)
        picture = read_bytes(folder / f"{name}.png")
        with located(path):
            study = parse_json(decode(content))
            try:
                if (study["format"], study["version"]) != (FORMAT, VERSION):
                    raise ValueError
                sections[name] = _section(name, study, picture)
            except (KeyError, TypeError, ValueError, AttributeError):
                raise ChameleonError(
                    f"not a study that this release can read; run `chameleon bench {name}` again"
                ) from None
        claims += [{**claim, "quantity": f"{name}: {claim['quantity']}"} for claim in study["claims"]]
        presets.add(str(study["preset"]))
    if not sections:
        raise ChameleonError(
            f"{folder}: it holds no finished study; run `chameleon bench all -o {folder}` first"
        )
    verdicts = Counter(claim["verdict"] for claim in claims)
    missing = [name for name in STUDIES if name not in sections]
    disagreements = [claim for claim in claims if claim["verdict"] == "disagrees"]
    page = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" '
        'content="width=device-width">',
        f"<title>Chameleon: the paper, reproduced</title><style>{_STYLE}</style><h1>Chameleon: the paper, "
        "reproduced</h1>",
        f"<p>Preset: <b>{escape(', '.join(sorted(presets)))}</b>. Published figures are reference data from "
        f"{escape(published.SOURCE)}; every other figure was measured by this run.</p>",
        *(f"<p>{text}</p>" for text in _HOW_TO_READ),
        "<p>" + " · ".join(f'<a href="#{name}">{name}</a>' for name in sections) + "</p>",
        f"<p>Not run: {', '.join(missing)}.</p>" if missing else "",
        "<h2>Where we disagree with the paper</h2>",
        f"<p>Of {len(claims)} published figures: "
        + "; ".join(f"{name}, {verdicts[name]}" for name in _VERDICTS)
        + ".</p>",
        *(
            f"<p>{escape(cause)}</p>{_table(claims_table(group))}"
            for cause, group in grouped(disagreements, lambda claim: str(claim.get("cause", ""))).items()
        ),
        *sections.values(),
        "</html>\n",
    ]
    write_atomically(folder / "report.html", "\n".join(page))
    return {
        "report": str(folder / "report.html"),
        "studies": list(sections),
        "missing": missing,
        "verdicts": dict(verdicts),
    }
