"""Show tables of text in a terminal, or in a notebook. Users' text stays text."""

import re
from html import escape
from typing import Any, NamedTuple

import numpy as np

#: A dash, or numbers with any unit after them.
_NUMBER = re.compile(r"-|-?\d[\d.,e+% -]*[a-z]*")


class TextTable(NamedTuple):
    """A title, any headings, the rows, and any lines of explanation."""

    title: str
    headings: list[str]
    rows: list[list[str]]
    notes: tuple[str, ...] = ()

    def numeric_columns(self) -> list[bool]:
        """Mark the columns that hold only numbers, which line up on the right."""
        marks = [all(map(_NUMBER.fullmatch, cells)) for cells in zip(*self.rows)]
        return [False, *marks[1:]]  # The first holds names, whatever they look like.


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
    lines = [_printable(title)]
    for table in tables:
        rows = [table.headings, *table.rows] if table.headings else table.rows
        cells = [list(map(_printable, row)) for row in rows]
        widths = [max(len(row[i]) for row in cells) for i in range(len(cells[0]))]
        pads = [str.rjust if mark else str.ljust for mark in table.numeric_columns()]
        lines += ["", _printable(table.title)]
        for row in cells:
            padded = [pad(cell, width) for pad, cell, width in zip(pads, row, widths)]
            lines.append("  " + "  ".join(padded).rstrip())
        lines += [f"  {_printable(note)}" for note in table.notes]
    return "\n".join(lines)


def _html_row(tag: str, row: list[str], numeric: list[bool]) -> str:
    cells = []
    for text, is_numeric in zip(row, numeric):
        style = "text-align:right" if is_numeric else "text-align:left"
        style += ";padding:0.15em 0.8em;font-variant-numeric:tabular-nums"
        cells.append(f"<{tag} style='{style}'>{escape(text)}</{tag}>")
    return f"<tr>{''.join(cells)}</tr>"


def _html_table(table: TextTable) -> str:
    numeric = table.numeric_columns()
    head = _html_row("th", table.headings, numeric) if table.headings else ""
    body = "".join(_html_row("td", row, numeric) for row in table.rows)
    notes = ""
    if table.notes:
        notes = f"<p><small>{escape(' '.join(table.notes))}</small></p>"
    return (
        f"<p><b>{escape(table.title)}</b></p><table style='margin-left:0'>"
        f"<thead>{head}</thead><tbody>{body}</tbody></table>{notes}"
    )


def as_html(title: str, tables: list[TextTable]) -> str:
    """Return the tables as HTML."""
    # The classes keep a notebook from typesetting names that hold dollar signs.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p>{escape(title)}</p>{''.join(map(_html_table, tables))}</div>"
    )
