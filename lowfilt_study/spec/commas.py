"""Decimal commas, at which YAML splits a number in two inside [ ] and { }."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from lowfilt_study.errors import InputError
from lowfilt_study.spec.nodes import Node

# The start and end marks of unquoted values.
Marks = Mapping[Node, tuple[Any, Any]]


def _gap(first: Node, second: Node, marks: Marks) -> int | None:
    """How many characters, the comma included, lie between two values on one line."""
    if first in marks and second in marks and marks[first][1].line == marks[second][0].line:
        return int(marks[second][0].column - marks[first][1].column)
    return None


def _splits_number(first: Node, second: Node, marks: Marks) -> bool:
    return bool(
        _gap(first, second, marks) == 1
        and re.search(r"(?<![\w.])(?<![\d.][eE][-+])\d+$", first.value)
        and re.match(r"\d+(?![\d.])", second.value)
    )


def doubt_about_list(items: Sequence[Node], marks: Marks) -> InputError | None:
    """The question to ask of [0,5, 1,25] or [0,05], but not of [0,5,1,25] or [0, 5, 1, 25]."""
    pairs = list(pairwise(items))
    splits = [_splits_number(*pair, marks) for pair in pairs]
    if not any(splits) or not all(item.is_scalar for item in items):
        return None
    is_uneven = any(_gap(*pair, marks) not in (None, 1) for pair in pairs)
    # No number has two commas, and whoever writes one decimal point writes them all.
    is_plausible = not any(a and b for a, b in pairwise(splits)) and not any(
        "." in item.value for item in items
    )
    has_leading_zero = any(
        split and re.match(r"0\d", item.value)
        for split, item in zip(splits, items[1:], strict=True)
    )
    if not (has_leading_zero or (is_uneven and is_plausible)):
        return None

    def joined(point: str) -> str:
        rest = zip(splits, items[1:], strict=True)
        return items[0].value + "".join((point if s else ", ") + item.value for s, item in rest)

    decimals = f"`[{joined('.')}]`" if is_plausible else "0.5"
    return items[0].error(
        f"the list may have decimal commas, and would be read as {len(items)} items",
        f"Are they decimals? Then write them with a point, as in {decimals}, and thousands with no "
        f"separator. If not, put a space after every comma: `[{joined(', ')}]`",
    )


def check_mapping(children: Sequence[Node], marks: Marks) -> None:
    """In {a: 0,5}, the 5 has become a key without a value. Keys and values alternate."""
    for value, key, empty in zip(children[1::2], children[2::2], children[3::2], strict=False):
        if empty.value == "" and _splits_number(value, key, marks):
            raise key.error(
                f"{value.value},{key.value} seems to have a decimal comma",
                f"Write decimals with a point, as in {value.value}.{key.value}, and thousands "
                "with no separator",
            )
