"""Showing finished studies: as tables of text for the terminal, and as one self-contained HTML page.

Everything here reads the studies' JSON documents and pictures, and measures nothing.
"""

import base64
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from chameleon_cli.bench import published
from chameleon_cli.bench.averages import grouped
from chameleon_cli.bench.catalogue import PAPER_ITEMS, STUDIES
from chameleon_cli.bench.runner import FORMAT, VERSION
from chameleon_cli.bench.studies.memory import ADVANTAGE, SEARCH_RATE, UNDEFORMED_RATE
from chameleon_cli.support.errors import ChameleonError, counted, located
from chameleon_cli.support.files import read_bytes, write_atomically
from chameleon_cli.support.text import decode, parse_json

TextTable = tuple[list[str], list[list[str]]]
_SHOWN_AS = {"gain": "advantage"}
"""Headings that differ from their keys. The files keep the paper's word, "gain", for the advantage."""


def number(value: Any, percent: bool = False) -> str:
    """Return a value as it is shown in a table.

    >>> number(0.1234, percent=True), number(-1e-16, percent=True), number(0.00012), number(12345.6)
    ('12.3%', '0.0%', '1.2e-04', '12,346')
    """
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return str(value)
    if percent:
        return f"{value:.0%}" if abs(value) >= 1 else f"{value:z.1%}"
    if isinstance(value, int) or 1000 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:.1e}" if 0 < abs(value) < 1e-3 or abs(value) >= 1e7 else f"{value:.3g}"


def _with_interval(value: Any, low: Any, high: Any, percent: bool) -> str:
    """Return "value [low, high]", without the interval if it has no width."""
    if value is None:
        return "not resolved"
    interval = "" if low is None or low == high else f" [{number(low, percent)}, {number(high, percent)}]"
    return number(value, percent) + interval


def summary_table(study: Mapping[str, Any]) -> TextTable:
    """Return the header and rows of a study's summary, with each interval in the cell of its value."""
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


def _other_reading(claim: Mapping[str, Any]) -> str:
    """Return our value and verdict under the paper's second reading, or "" if it has only one."""
    if not (other := claim.get("otherwise")):
        return ""
    return f" ({other['reading']}: {number(other['ours'], claim['percent'])}, {other['verdict']})"


def claims_table(claims: Sequence[Mapping[str, Any]]) -> TextTable:
    """Return the header and rows of a table that sets our numbers beside the paper's, with the verdicts."""
    return ["quantity", "ours (measured)", "published (reference)", "verdict"], [
        [
            claim["quantity"],
            _with_interval(claim["ours"], claim["low"], claim["high"], claim["percent"]),
            " to ".join(number(end, claim["percent"]) for end in dict.fromkeys(claim["published"])),
            claim["verdict"]
            + (f" ({claim['caveat']})" if claim["verdict"] == "not comparable" else _other_reading(claim)),
        ]
        for claim in claims
    ]


_VERDICTS = {
    "agrees": "Our 95% interval reaches the published value, allowing for its rounding and its shot noise.",
    "disagrees": "Our interval does not reach it. About one number in twenty should disagree by chance "
    "alone.",
    "inconclusive": "Our interval reaches it, but also reaches the value that would mean no effect.",
    "not comparable": "Ours was measured at another p, on other maps or on other hardware.",
    "not resolved": "There were too few failures, or this preset does not run the case. A cell with too few "
    "failures is left out of averages.",
}
_TERMS = {
    "frame": "A single-qubit Clifford gate for each data qubit: the paper's Clifford deformation. A binary "
    "frame uses only I and H, and a full frame all six gates.",
    "score": "The paper's surrogate U: a sum over low-weight logical operators that stands in for the "
    "logical error rate. A lookup table lists those operators.",
    "field, map, cell": "A map gives the Pauli error rates of a code's qubits, with a mean total rate of "
    "about p. It is drawn from a field, and one code on one map is a cell. paper-berlin, paper-miami and "
    "paper-willow give the authors' own maps (“device maps”). berlin, miami, boston and willow are our own "
    "readings of the vendors' calibrations. In xyz:η, one Pauli error of each qubit is η times as likely as "
    "each of the others.",
    "class, rate": "Class x is a logical X error, and class z a logical Z error. Unless a study says "
    "otherwise, a rate is the failures per shot in the worse class. The larger of two noisy rates reads a "
    "little high, here as in the paper.",
    "Type A, Type B": "A failure is of Type A if an error at least as likely as the true one explains the "
    "decoder's answer, so that no decoder could avoid it. The rest, of Type B, are the decoder's own fault.",
    "advantage": "A rival's rate divided by ours, minus one. The paper calls this the gain.",
    "gain": "The fraction of a rival's failures that our frame avoids. Halving the failures is a gain of 50% "
    "and an advantage of 100%.",
    "policy": "A way to choose a frame. The next three entries list them.",
    "anneal, cem": "Our search (“ours”), and the paper's cross-entropy search (“the published search”). With "
    "a margin, a search keeps its binary frame unless a full frame scores lower by that fraction.",
    "css, xzzx, zxxz, local, local-full": "Fixed patterns, which need no search. css is the undeformed code. "
    "xzzx and zxxz put H on one or the other half of a checkerboard. local chooses I or H from each qubit's "
    "own bias, and local-full also moves the qubit's rarest error onto Y.",
    "cdsc": "The random search of Dua et al., which simulates 24 random frames and keeps the best.",
    "[low, high]": "A 95% interval. Beside a published number the maps are the same on both sides, so the "
    "interval is mostly that of shot noise alone. Elsewhere, a mean over maps has the wider of that and the "
    "scatter between maps. A very long error bar runs off its picture, and the table has both its ends.",
}
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 78rem; margin: 2rem auto; padding: 0 1rem }
h2 { border-top: 3px solid #444; padding-top: 1.2rem; margin-top: 3rem }
h3 { border-top: 1px solid #ccc; padding-top: 1.2rem; margin-top: 2.5rem }
img { max-width: 100%; max-height: 46rem }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; margin: .8rem 0 }
th, td { padding: .2rem .7rem; text-align: left; border-bottom: 1px solid #e4e4e4; vertical-align: top }
td { white-space: nowrap }
td:last-child { white-space: normal }
dt { font-weight: 600 }
dd { margin-bottom: .4rem }
.agrees { color: #00694b }
.disagrees { color: #b03a00; font-weight: 600 }
.not, .inconclusive, .small { color: #6a6a6a }
.small { font-size: 13px }
.departures { background: #fff7e0; padding: .4rem 1rem; border-radius: 4px; font-size: 14px }
"""
_SMOKE_WARNING = (
    "The smoke preset only checks that the studies run. It raises p, uses smaller codes and takes few shots, "
    "so most of its numbers cannot be compared with the paper's. Use --preset laptop for that."
)
_MAIN_TABLE_CAPTION = (
    "Table 4 of the paper, beside our rerun of its search on the authors' own noise maps. A rate is the "
    "Type-A failures per shot (the paper's ambiguity events) in the worse logical class, averaged over the "
    "maps. The advantage, which the paper calls the gain, is the lowest rate of css, xzzx, zxxz and local "
    "divided by the search's rate, minus one. The paper gives its mean and its range over five maps, and we "
    "give a 95% interval. Where the paper has p = 0.005 we run its search with no margin, since its rows "
    "match that."
)
_MAIN_TABLE_HEAD = (
    '<tr><th rowspan="2">code</th><th rowspan="2">field</th><th rowspan="2">paper’s p</th>'
    '<th colspan="2">Type-A rate, undeformed code</th><th colspan="2">Type-A rate, published search</th>'
    '<th colspan="2">advantage of the published search</th></tr>'
    f"<tr>{'<th>paper</th><th>measured here</th>' * 3}</tr>"
)


def _table_cell(text: str) -> str:
    """Return a cell's HTML. A verdict takes the colour that the style sheet gives its first word."""
    style = f' class="{text.split()[0]}"' if text.startswith(tuple(_VERDICTS)) else ""
    return f"<td{style}>{escape(text)}</td>"


def _table(table: TextTable) -> str:
    header, rows = table
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "\n".join(f"<tr>{''.join(map(_table_cell, row))}</tr>" for row in rows)
    return f'<div class="scroll"><table><tr>{head}</tr>\n{body}</table></div>'


def _definitions(terms: Mapping[str, str]) -> str:
    entries = (f"<dt>{escape(term)}</dt><dd>{escape(meaning)}</dd>" for term, meaning in terms.items())
    return f"<dl>{''.join(entries)}</dl>"


def _measured_cell(claim: Mapping[str, Any] | None) -> str:
    """Return a cell of the main table: our value and its interval, with the verdict below them."""
    if claim is None:
        return _table_cell("not run")
    if claim["ours"] is None:
        return _table_cell("not resolved")
    value, low, high = (
        number(claim[key], percent=True) if claim["percent"] else f"{claim[key]:.2e}"
        for key in ("ours", "low", "high")
    )
    remarks = [claim["verdict"], *filter(None, [claim["caveat"]])]
    if claim["quantity"].endswith("our search"):
        remarks.append("for our own search")
    style = escape(claim["verdict"].split()[0])
    return f'<td>{value} [{low}, {high}]<br><span class="{style}">{escape(": ".join(remarks))}</span></td>'


def _main_table(study: Mapping[str, Any]) -> str:
    """Return the paper's main table with the `memory` study's claims beside it, or "" if it has none."""
    rows_run = {(row["code"], row["field"]) for row in study["summary"]}
    by_row = grouped(study["claims"], lambda claim: claim["quantity"].rpartition(": ")[0])
    lines = []
    for (code, field), paper in published.memory_table().items():
        if not (row_claims := by_row.pop(f"{code}, {field}", None)):
            continue
        printed = {
            UNDEFORMED_RATE: f"{paper['css']:.1e}",
            SEARCH_RATE: f"{paper['cem']:.1e}",
            ADVANTAGE: f"{paper['gain']:.0f}% ({paper['gain_min']:.0f}% to {paper['gain_max']:.0f}%)",
        }
        cells = [_table_cell(text) for text in (code, field, f"{paper['p']:g}")]
        for quantity, text in printed.items():
            claim = next((each for each in row_claims if f": {quantity}" in each["quantity"]), None)
            cells += [_table_cell(text), _measured_cell(claim if (code, field) in rows_run else None)]
        lines.append(f"<tr>{''.join(cells)}</tr>")
    if not lines:
        return ""
    family_means = [claim for group in by_row.values() for claim in group]
    return "\n".join(
        [
            f'<p>{escape(_MAIN_TABLE_CAPTION)} <a href="#memory">The memory study</a> has the details, and '
            "our own search.</p>",
            f'<div class="scroll"><table>{_MAIN_TABLE_HEAD}',
            *lines,
            "</table></div>",
            _table(claims_table(family_means)) if family_means else "",
        ]
    )


def _departures_box(name: str, study: Mapping[str, Any]) -> str:
    """Return the box that lists a study's raised rates, lowered budgets and narrowing, or "" if none."""
    narrowed = [
        f"{key}: {', '.join(map(str, values))}"
        for key, values in study["narrowed"].items()
        if key != "scale" and values
    ]
    if (scale := study["narrowed"]["scale"]) != 1:
        narrowed.append(f"shots scaled by {scale:g}")
    departures = [*study["departures"], *([f"Narrowed to {'; '.join(narrowed)}."] if narrowed else [])]
    if not departures:
        return ""
    title = (
        "Where this run departs from the paper’s protocol" if name in PAPER_ITEMS else "Limits of this run"
    )
    items = "".join(f"<li>{escape(text)}</li>" for text in departures)
    return f'<div class="departures">{title}:<ul>{items}</ul></div>'


def _provenance(study: Mapping[str, Any]) -> str:
    """Return the sentence that gives a study's preset, shots, seeds, time, hardware and versions."""
    facts = [f"Preset {study['preset']}"]
    if study["cells"]:
        facts.append(
            f"{study['shots']:,} shots in {counted(study['cells'], 'cell')}, "
            f"{study['unresolved_cells']} not resolved"
        )
    if study["seeds"]:
        facts.append(f"seeds {', '.join(map(str, study['seeds']))}")
    hardware = study["hardware"]
    facts += [
        f"{study['seconds']:,.0f} s on {hardware['cores']} cores of {hardware['processor']}",
        f"finished {study['finished']}",
        ", ".join(f"{library} {version}" for library, version in study["versions"].items()),
    ]
    return "; ".join(facts) + "."


def _section(name: str, study: dict[str, Any], picture: bytes) -> str:
    """Return one study's part of the page, given its JSON document and the bytes of its PNG file."""
    description = escape(study["description"])
    source = f"The paper’s {PAPER_ITEMS[name]}. " if name in PAPER_ITEMS else ""
    parts = [
        f'<h3 id="{name}">{description}</h3>',
        f'<p class="small">{source}<code>chameleon bench {name}</code></p>',
        *(f"<p>{escape(note)}</p>" for note in study["notes"]),
        _departures_box(name, study),
        f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(picture).decode()}">',
        _table(summary_table(study)),
    ]
    if study["claims"]:
        # The main table already shows the memory study's numbers, so their long list starts folded.
        state = "" if name == "memory" else " open"
        table = _table(claims_table(study["claims"]))
        parts.append(f"<details{state}><summary>Each number beside the paper’s</summary>{table}</details>")
    return "\n".join([*parts, f'<p class="small">{escape(_provenance(study))}</p>'])


def _verdicts_part(claims: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the count of each verdict over all the studies, and the disagreements grouped by cause."""
    counts = Counter(claim["verdict"] for claim in claims)
    tally = [[verdict, str(counts[verdict]), meaning] for verdict, meaning in _VERDICTS.items()]
    disagreements = [claim for claim in claims if claim["verdict"] == "disagrees"]
    by_cause = grouped(disagreements, lambda claim: str(claim.get("cause", "")))
    return [
        f"<p>These studies set {counted(len(claims), 'number')} from the paper beside ours.</p>",
        _table((["verdict", "numbers", "meaning"], tally)),
        *(f"{_table(claims_table(group))}<p>{escape(cause)}</p>" for cause, group in by_cause.items()),
    ]


def _studies_part(names: Iterable[str], sections: Mapping[str, str]) -> list[str]:
    """Return links to whichever of these studies have a section, and then those sections."""
    finished = [name for name in names if name in sections]
    links = " · ".join(f'<a href="#{name}">{name}</a>' for name in finished)
    return [f"<p>{links}</p>", *(sections[name] for name in finished)] if finished else []


def write_report(folder: Path) -> dict[str, Any]:
    """Write report.html from the finished studies in a folder, and return the document for `--json`."""
    sections = {}
    main_table = ""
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
                if name == "memory":
                    main_table = _main_table(study)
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
    missing = [name for name in STUDIES if name not in sections]
    beyond_paper = [name for name in STUDIES if name not in PAPER_ITEMS]
    every_part = [
        ("main-table", "The paper’s main table beside ours", [main_table] if main_table else []),
        ("verdicts", "Where we agree and disagree with the paper", _verdicts_part(claims) if claims else []),
        ("terms", "Terms", [_definitions(_TERMS)]),
        ("paper", "The paper’s tables and figures", _studies_part(PAPER_ITEMS, sections)),
        ("beyond", "Beyond the paper", _studies_part(beyond_paper, sections)),
    ]
    parts = [(anchor, title, body) for anchor, title, body in every_part if body]
    page = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>Chameleon: the paper, reproduced</title><style>{_STYLE}</style>",
        "<h1>Chameleon: the paper, reproduced</h1>",
        f"<p>The paper is {escape(published.SOURCE)}. Its numbers are shown for reference, and ours were "
        f"measured by this run, at the preset <b>{escape(', '.join(sorted(presets)))}</b>.</p>",
        f'<p class="departures">{_SMOKE_WARNING}</p>' if "smoke" in presets else "",
        "<p>" + " · ".join(f'<a href="#{anchor}">{title}</a>' for anchor, title, _ in parts) + "</p>",
        f'<p class="small">Not run: {", ".join(missing)}.</p>' if missing else "",
    ]
    for anchor, title, body in parts:
        page += [f'<h2 id="{anchor}">{title}</h2>', *body]
    write_atomically(folder / "report.html", "\n".join([*page, "</html>\n"]))
    return {
        "report": str(folder / "report.html"),
        "studies": list(sections),
        "missing": missing,
        "verdicts": dict(Counter(claim["verdict"] for claim in claims)),
    }
