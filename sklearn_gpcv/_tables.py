"""Show tables of text in a terminal, or in a notebook. Users' text stays text."""

from html import escape
from typing import Any, NamedTuple

import numpy as np


class TextTable(NamedTuple):
    """A title, any headings, and the rows."""

    title: str
    headings: list[str]
    rows: list[list[str]]


def number(value: Any) -> str:
    """Show three digits, with no exponent where a person would use none."""
    if np.ndim(value):
        return ", ".join(map(number, value))
    if np.isnan(value):
        return "-"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"


def _printable(text: str) -> str:
    """A name may hold line breaks, or codes that would steer the terminal."""
    return text if text.isprintable() else repr(text)


def as_text(title: str, tables: list[TextTable]) -> str:
    """Return the tables in aligned columns."""
    lines = [title]
    for table in tables:
        rows = [table.headings, *table.rows] if table.headings else table.rows
        cells = [list(map(_printable, row)) for row in rows]
        widths = [max(len(row[i]) for row in cells) for i in range(len(cells[0]))]
        lines += ["", table.title]
        for row in cells:
            lines.append("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
    return "\n".join(lines)


def _html_row(tag: str, row: list[str]) -> str:
    start = f"<{tag} style='text-align:left;padding:0.15em 0.8em'>"
    cells = "".join(f"{start}{escape(text)}</{tag}>" for text in row)
    return f"<tr>{cells}</tr>"


def _html_table(table: TextTable) -> str:
    head = _html_row("th", table.headings) if table.headings else ""
    body = "".join(_html_row("td", row) for row in table.rows)
    return (
        f"<p><b>{escape(table.title)}</b></p><table style='margin-left:0'>"
        f"<thead>{head}</thead><tbody>{body}</tbody></table>"
    )


def as_html(title: str, tables: list[TextTable]) -> str:
    """Return the tables as HTML."""
    # The classes keep a notebook from typesetting names that hold dollar signs.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p>{escape(title)}</p>{''.join(map(_html_table, tables))}</div>"
    )
