"""A result's `Summary`: lines and tables, which the terminal, `repr` and a notebook each render."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from chameleon_cli.support.text import printable


def scientific(log10: float, digits: int = 2) -> str:
    """Return 10**log10 in scientific notation with `digits` decimals, even if no float is that small.

    >>> scientific(math.log10(0.00112)), scientific(-400.0001), scientific(-math.inf)
    ('1.12e-3', '1.00e-400', '0')
    """
    if log10 == -math.inf:
        return "0"
    exponent = math.floor(log10)
    mantissa, carry = f"{10 ** (log10 - exponent):.{digits}e}".split("e")
    return f"{mantissa}e{exponent + int(carry)}"


def format_rate(value: float, digits: int = 2) -> str:
    """Return a rate in scientific notation with `digits` decimals, such as "1.12e-3"; or "0"."""
    return scientific(math.log10(value), digits) if value > 0 else "0"


@dataclass(frozen=True)
class Line:
    """A line of text. `style` is a hint for the terminal: bold, dim, green or red."""

    text: str = ""
    style: str | None = None


@dataclass(frozen=True)
class TextTable:
    """A table. Its first `left` columns hold text and are aligned left. The rest hold numbers."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: int = 1


Summary = list[Line | TextTable]


def to_text(summary: Summary) -> str:
    """Return a summary as plain text, with the columns of each table aligned.

    >>> to_text([Line("Rates"), TextTable(["policy", "n"], [["css", "12"]])]).splitlines()
    ['Rates', 'policy   n', 'css     12']
    """
    lines = []
    for part in summary:
        if isinstance(part, Line):
            lines.append(printable(part.text))
            continue
        rows = [list(map(printable, row)) for row in (part.headers, *part.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            cells = (f"{cell:{'<' if i < part.left else '>'}{widths[i]}}" for i, cell in enumerate(row))
            lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


def to_html(summary: Summary) -> str:
    """Return a summary as HTML paragraphs and tables, with all its text escaped."""

    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    parts = []
    for part in summary:
        if isinstance(part, TextTable):
            parts.append(
                f"<table>{row('th', part.headers)}{''.join(row('td', r) for r in part.rows)}</table>"
            )
        elif part.text:
            parts.append(
                ("<p><b>{}</b></p>" if part.style == "bold" else "<p>{}</p>").format(escape(part.text))
            )
    return "\n".join(parts)


class Printable:
    """The base of a result that shows its summary, and then any `warnings`, at a prompt and in a notebook."""

    def summary(self) -> Summary:
        """Return the lines and tables that describe the result, without its warnings."""
        raise NotImplementedError

    def _whole_summary(self) -> Summary:
        return [*self.summary(), *(Line(f"Warning: {text}") for text in getattr(self, "warnings", ()))]

    def __repr__(self) -> str:
        return to_text(self._whole_summary())

    def _repr_html_(self) -> str:
        return to_html(self._whole_summary())
