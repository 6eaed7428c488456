"""A study as the text of its files, and back."""

import csv
import io
import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, asdict, astuple, fields
from typing import Any

from lowfilt_study.claims import Claim
from lowfilt_study.errors import InputError
from lowfilt_study.results.cells import guarded, unguarded
from lowfilt_study.results.record import CaseRecord, ErrorRow, LevelRecord, Note, Study

FORMAT_VERSION = 1
ERRORS, RUN, TRACES, FIGURE = "errors.csv", "run.json", "traces.json", "slopes.png"
COLUMNS = tuple(column.name for column in fields(ErrorRow))
REQUIRED_COLUMNS = tuple(column.name for column in fields(ErrorRow) if column.default is MISSING)

_TEXTS = ("case", "filter", "against", "component", "unresolved")
_COUNTS = ("paths", "lost_paths", "checked_paths")
_REMEDY = "Run the spec again to rebuild it"


def whole_if_whole(number: float) -> float:
    return int(number) if float(number).is_integer() else number


def encode(study: Study) -> dict[str, bytes]:
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(COLUMNS)
    for row in study.rows:
        cells = dict(zip(COLUMNS, astuple(row), strict=True)) | {"norm": whole_if_whole(row.norm)}
        writer.writerow(guarded(c) if isinstance(c, str) else c for c in cells.values())
    run = {
        "format_version": FORMAT_VERSION,
        **{key: getattr(study, key) for key in ("name", "description", "spec", "seed", "paths")},
        "versions": study.versions,
        "states": study.states,
        "cases": [asdict(case) for case in study.cases],
    }
    texts = {
        ERRORS: table.getvalue(),
        RUN: json.dumps(run, indent=1, ensure_ascii=False, allow_nan=False) + "\n",
        TRACES: json.dumps(study.traces, separators=(",", ":"), allow_nan=False) + "\n",
    }
    return {name: text.encode() for name, text in texts.items()}


def decode(files: Mapping[str, bytes], place: Callable[[str], str]) -> Study:
    """`files` may lack the traces. `place` names a file for a message."""
    run = _json(files[RUN], place(RUN))
    version = run.get("format_version")
    if version != FORMAT_VERSION:
        is_newer = isinstance(version, int) and version > FORMAT_VERSION
        raise InputError(
            f"{place(RUN)}: format_version is {version!r}, and this lowfilt reads "
            f"{FORMAT_VERSION}. {'Upgrade lowfilt' if is_newer else _REMEDY}."
        )
    rows = tuple(_rows(files[ERRORS], place(ERRORS)))
    traces = _json(files[TRACES], place(TRACES)) if TRACES in files else {}
    try:
        return Study(
            name=str(run["name"]),
            description=str(run["description"]),
            spec=dict(run["spec"]),
            seed=int(run["seed"]),
            paths=int(run["paths"]),
            versions=dict(run["versions"]),
            states=tuple(run["states"]),
            cases=tuple(map(_case, run["cases"])),
            rows=rows,
            traces=traces,
        )
    except (KeyError, TypeError, ValueError) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{place(RUN)}: the file is damaged ({problem}). {_REMEDY}.") from None


def _json(content: bytes, place: str) -> dict[str, Any]:
    try:
        data = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{place}: the file is damaged ({error}). {_REMEDY}.") from None
    if not isinstance(data, dict):
        raise InputError(f"{place}: the file was not written by lowfilt. {_REMEDY}.")
    return data


def _case(data: Mapping[str, Any]) -> CaseRecord:
    def level(entry: Mapping[str, Any]) -> LevelRecord:
        notes = tuple(Note(**{**note, "spoils": tuple(note["spoils"])}) for note in entry["notes"])
        return LevelRecord(**{**entry, "predicted": tuple(entry["predicted"]), "notes": notes})

    def claim(entry: Mapping[str, Any]) -> Claim:
        numbers = {key: float(entry[key]) for key in ("norm", "exponent", "tolerance")}
        return Claim(**{**entry, **numbers})

    return CaseRecord(
        label=data["label"],
        parameters=data["parameters"],
        claims=tuple(map(claim, data["claims"])),
        levels=tuple(map(level, data["levels"])),
    )


def _rows(content: bytes, place: str) -> Iterable[ErrorRow]:
    reader = csv.DictReader(io.StringIO(content.decode("utf-8-sig", "replace"), newline=""))
    seen = set()
    try:
        if missing := [name for name in REQUIRED_COLUMNS if name not in (reader.fieldnames or [])]:
            raise ValueError(f"the column {missing[0]!r} is missing")
        for cells in reader:
            if None in cells or None in cells.values():
                raise ValueError("the row and the header differ in length")
            row = ErrorRow(**{key: _value(key, cells[key]) for key in COLUMNS if key in cells})
            if astuple(row)[:6] in seen:
                raise ValueError("the row repeats an earlier one")
            if row.error < 0 or row.std_error < 0 or not 0 <= row.epsilon < math.inf:
                raise ValueError("a size is negative")
            seen.add(astuple(row)[:6])
            yield row
    except (ValueError, csv.Error) as error:
        raise InputError(f"{place}:{max(reader.line_num, 1)}: {error}. {_REMEDY}.") from None


def _value(column: str, cell: str) -> Any:
    if column in _TEXTS:
        return unguarded(cell)
    if not cell and column not in REQUIRED_COLUMNS:
        return None
    try:
        number = float(cell or "nan") if column in ("error", "std_error") else float(cell)
        return int(number) if column in _COUNTS else number
    except (ValueError, OverflowError):
        raise ValueError(f"{column} is {cell!r}, which is not a number") from None
