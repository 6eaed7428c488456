"""What `track` is asked for beside its table, checked against the model."""

import math
from numbers import Real

import numpy as np

from lowfilt_study.errors import InputError
from lowfilt_study.model.symbolic import Model
from lowfilt_study.tables import Measurements


def checked_gate(gate: object) -> float:
    if gate is None:
        return math.inf
    if not (isinstance(gate, Real) and 0 < float(gate) < math.inf):
        raise InputError(f"--gate is {gate!r}. Give a number of standard deviations, such as 4.")
    return float(gate)


def check_readings(table: Measurements, model: Model) -> None:
    for name, law, values in zip(table.columns, model.reading_laws, table.values.T, strict=False):
        if (is_bad := ~(law.can_give(values) | np.isnan(values))).any():
            row, kind = int(is_bad.argmax()), type(law).__name__.lower()
            raise InputError(
                f"{table.place(row)}: {name!r} is {values[row]:.12g}, which its {kind} law cannot "
                "give. Correct or empty that cell, give --missing, or change measurements.law."
            )
