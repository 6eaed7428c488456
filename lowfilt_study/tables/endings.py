"""Judging the last cell of a file that ends without a line break, as one that was cut off does."""

import numpy as np

from lowfilt_study.tables.columns import ROWS_SAMPLED, Column, quoted
from lowfilt_study.tables.numerals import rough_numbers


def check_ending(column: Column) -> list[str]:
    """Refuse a last cell that has plainly lost digits, and give a note on one that may have."""
    *above, last = (cell.strip() for cell in column.cells[-ROWS_SAMPLED:])
    above = [cell for cell in above if cell]
    if not above or len(last.lstrip("-")) >= len(above[-1].lstrip("-")):
        return []
    row, remedy = len(column.cells) - 1, "Give --last-line skip to leave that line out"
    if last.startswith('"') or (len(above) > 1 and _is_a_beginning(last, above)):
        raise column.error(
            row,
            f"is shorter than {quoted(above[-1])} and the others above it, and the file seems cut "
            f"off. {remedy}, or --last-line keep if it is whole.",
        )
    return [
        f"The file ends without a line break, so it may be cut off: check {column.shown(row)} in "
        f"column {quoted(column.name)} of the last row. {remedy}."
    ]


def _is_a_beginning(last: str, above: list[str]) -> bool:
    """Whether it lacks the exponent that all above have, or is their size less some digits."""
    if all("e" in cell.lower() for cell in above):
        return "e" not in last.lower() and not last.lstrip("-").isdecimal()
    sizes = abs(rough_numbers(above))
    if not (last.lstrip("-").isdecimal() and sizes.size and sizes.max() < 1.2 * sizes.min()):
        return False
    return abs(float(last)) in np.floor(sizes[:, None] / 10.0 ** np.arange(1, 16)).clip(1)
