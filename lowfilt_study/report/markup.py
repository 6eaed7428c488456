"""A grid of plain text as a table in Markdown or LaTeX, and records as CSV."""

import csv
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from lowfilt_study.report.escaping import latex_text, markdown_text
from lowfilt_study.report.grid import Grid
from lowfilt_study.report.terminal import printable
from lowfilt_study.results.cells import guarded

LATEX_OPENING = r"% For \input in a document. It needs no package."
# A tabular cannot break across pages.
ROWS_TO_A_PAGE = 36


def _cells(grid: Grid, escape: Callable[[str], str], strong: str) -> list[list[str]]:
    return [
        [
            strong % escape(cell) if (i, j) in grid.strong else escape(cell)
            for j, cell in enumerate(row)
        ]
        for i, row in enumerate(grid.rows)
    ]


def markdown_table(grid: Grid) -> str:
    headings = list(map(markdown_text, grid.headings))
    rows = [headings, ["---"] * len(headings), *_cells(grid, markdown_text, "**%s**")]
    blocks = (
        "\n".join(f"| {' | '.join(row)} |" for row in rows if row),
        "\n".join(f"{n}. {markdown_text(note)}." for n, note in enumerate(grid.notes, 1)),
    )
    return "\n\n".join(filter(None, blocks))


def latex_table(grid: Grid, caption: str) -> str:
    cells = [
        list(map(latex_text, grid.headings)),
        *_cells(grid, latex_text, r"{\bfseries\boldmath %s}"),
    ]
    heading, *rows = (" & ".join(row) + r" \\" for row in cells)
    notes = (rf"\par {n}. {latex_text(note)}." for n, note in enumerate(grid.notes, 1))
    return "\n".join([
        r"\begin{table}[htbp]",
        rf"\caption{{{latex_text(caption)}}}",
        r"\smallskip\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        r"\renewcommand{\arraystretch}{1.2}",
        rf"\begin{{tabular}}{{{'l' * len(grid.headings)}}}",
        r"\hline", heading, r"\hline", *rows, r"\hline",
        r"\end{tabular}",
        *([r"\par\smallskip\raggedright", *notes] if grid.notes else []),
        r"\end{table}",
    ])  # fmt: skip


def csv_table(columns: Sequence[str], records: Iterable[Mapping[str, Any]]) -> str:
    def cell(value: Any) -> Any:
        return guarded(printable(value).lstrip()) if isinstance(value, str) else value

    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([cell(record[column]) for column in columns] for record in records)
    return table.getvalue().removesuffix("\n")
