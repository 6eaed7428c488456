"""The slopes of some studies, in each format of `lowfilt slopes`."""

import csv
import io
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from lowfilt_study.analysis.slopes import Slope
from lowfilt_study.report.escaping import latex_text, markdown_text
from lowfilt_study.report.grid import slope_grid
from lowfilt_study.report.junit import as_junit
from lowfilt_study.report.terminal import budget_table, printable, slope_table
from lowfilt_study.results.cells import guarded
from lowfilt_study.results.record import Study

Fitted = Sequence[tuple[Study, Sequence[Slope]]]

_CSV_COLUMNS = (
    "study", "case", "filter", "against", "component", "norm", "slope", "low", "high", "expected",
    "verdict", "claim", "tolerance", "below", "reason", "above", "over", "variable", "formula",
    "constant", "constant_low", "constant_high",
)  # fmt: skip
# A tabular cannot break across pages.
_ROWS_TO_A_PAGE = 36


def as_text(fitted: Fitted, budgets: bool = False) -> str:
    return "\n\n".join(
        f"{slope_table(study, slopes)}\n{budget_table(slopes) if budgets else ''}".rstrip("\n")
        for study, slopes in fitted
    )


def as_json(fitted: Fitted) -> str:
    objects = [slope.as_json() for _, slopes in fitted for slope in slopes]
    return json.dumps(objects, indent=2, allow_nan=False)


def as_csv(fitted: Fitted) -> str:
    def cell(value: Any) -> Any:
        return guarded(printable(value).lstrip()) if isinstance(value, str) else value

    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(_CSV_COLUMNS)
    for _, slopes in fitted:
        for values in map(Slope.as_json, slopes):
            writer.writerow(cell(values[column]) for column in _CSV_COLUMNS)
    return table.getvalue().removesuffix("\n")


def _about(study: Study) -> str:
    sample = f"({study.paths} paths, seed {study.seed})"
    return f": {study.description} {sample}" if study.description else f" {sample}"


def as_markdown(fitted: Fitted) -> str:
    blocks = []
    for study, slopes in fitted:
        grid = slope_grid(slopes)
        rows = [grid.headings, ["---"] * len(grid.headings), *grid.rows]
        blocks += [
            f"**{markdown_text(study.name).strip()}**{markdown_text(_about(study))}",
            "\n".join(f"| {' | '.join(map(markdown_text, row))} |" for row in rows if row),
            "\n".join(f"{n}. {markdown_text(note)}." for n, note in enumerate(grid.notes, 1)),
        ]
    return "\n\n".join(filter(None, blocks))


def as_latex(fitted: Fitted) -> str:
    tables = [table for study, slopes in fitted for table in _latex_tables(study, slopes)]
    return "\n\n".join([r"% For \input in a document. It needs no package.", *tables])


def _latex_tables(study: Study, slopes: Sequence[Slope]) -> Iterator[str]:
    for start in range(0, len(slopes), _ROWS_TO_A_PAGE):
        grid = slope_grid(slopes[start : start + _ROWS_TO_A_PAGE])
        heading, *rows = (
            " & ".join(map(latex_text, row)) + r" \\" for row in (grid.headings, *grid.rows)
        )
        caption = latex_text(study.name + (", continued" if start else _about(study)))
        notes = (rf"\par {n}. {latex_text(note)}." for n, note in enumerate(grid.notes, 1))
        yield "\n".join([
            r"\begin{table}[htbp]",
            rf"\caption{{{caption}}}",
            r"\smallskip\centering\footnotesize\setlength{\tabcolsep}{4pt}",
            r"\renewcommand{\arraystretch}{1.2}",
            rf"\begin{{tabular}}{{{'l' * len(grid.headings)}}}",
            r"\hline", heading, r"\hline", *rows, r"\hline",
            r"\end{tabular}",
            *([r"\par\smallskip\raggedright", *notes] if grid.notes else []),
            r"\end{table}",
        ])  # fmt: skip


FORMATS: dict[str, Callable[[Fitted], str]] = {
    "text": as_text,
    "json": as_json,
    "markdown": as_markdown,
    "latex": as_latex,
    "csv": as_csv,
    "junit": as_junit,
}
