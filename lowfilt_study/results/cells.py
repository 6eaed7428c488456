"""Users' text and numbers in CSV cells."""

# A spreadsheet runs a cell that starts with one of these; the apostrophe makes it reversible.
_DANGEROUS = ("=", "+", "-", "@", "\t", "\r", "'")


def whole_if_whole(number: float) -> float:
    return int(number) if float(number).is_integer() else number


def guarded(text: str) -> str:
    return f"'{text}" if text.startswith(_DANGEROUS) else text


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_DANGEROUS) else cell
