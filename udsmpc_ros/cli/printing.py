"""A report, for the terminal."""

import textwrap

from udsmpc_ros.offline.reports.report import Report, Table, cell


def as_text(report: Report) -> str:
    """The summary, a table, the warnings and the files."""
    width = max(map(len, report.summary), default=0)
    lines = [report.title, *(textwrap.wrap(report.verdict, 100) if report.verdict else ())]
    lines += [f"  {label:<{width}}  {text}" for label, text in report.summary.items()]
    if report.printed is not None:
        lines += ["", *_aligned(report.printed), ""]
    lines += [f"Warning: {warning}" for warning in report.other_warnings]
    if report.files:
        lines.append("Wrote " + ", ".join(map(str, report.files)))
    # A name from a log must not steer the terminal.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines).strip()


def _aligned(table: Table) -> list[str]:
    rows = [list(map(cell, row)) for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
