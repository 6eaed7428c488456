"""Judging the last cell of a file that ends without a line break, as one that was cut off does."""

import re

from lowfilt_study.tables.columns import ROWS_SAMPLED, Column, quoted

_FIXED_POINT = re.compile(r"([-+]?\d+)(?:[.,](\d*))?((?:[eE][-+]?\d*)?)")
_ROWS_THAT_SET_A_FORM = 5


def check_ending(column: Column) -> list[str]:
    """Refuse a last cell that is plainly cut short, and give a note on one that may be."""
    *above, last = (cell.strip() for cell in column.cells[-ROWS_SAMPLED:])
    above = [cell for cell in above if cell]
    if not above or len(last.lstrip("-")) >= len(above[-1].lstrip("-")):
        return []
    row = len(column.cells) - 1
    if last.startswith('"') or _breaks_the_form(last, above):
        raise column.error(
            row,
            f"is shorter than {quoted(above[-1])} and the others above it, and the file seems cut "
            "off. Delete that line or, if it is whole, end it with a line break.",
        )
    return [
        f"The file ends without a line break, so it may be cut off: check {column.shown(row)} in "
        f"column {quoted(column.name)} of the last row."
    ]


def _breaks_the_form(last: str, above: list[str]) -> bool:
    matches = [match for match in map(_FIXED_POINT.fullmatch, above) if match]
    end = _FIXED_POINT.fullmatch(last)
    if end is None or len(matches) < 2:
        return False
    forms = {(len(match[2] or ""), len(match[3])) for match in matches}
    if len(matches) >= _ROWS_THAT_SET_A_FORM and len(forms) == 1:
        decimals, exponent = forms.pop()
        # round() and people drop final zeros. One that was kept shows a fixed format.
        is_fixed = decimals > 1 and any(match[2].endswith("0") for match in matches)
        if len(end[3]) < exponent or (is_fixed and len(end[2] or "") < decimals):
            return True
    sizes = [abs(float(match[1])) for match in matches]
    lost_digits = end[2] is None and 5 * abs(float(end[1])) < min(sizes) and min(sizes) >= 10
    return lost_digits and max(sizes) < 1.2 * min(sizes)
