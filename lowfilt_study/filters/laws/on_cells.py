"""Bayes' recursion on `cell_sums`, at two finenesses. The gap between them is its own error."""

import itertools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lowfilt_study.filters.following import JUDGING, FollowerPlan, FollowerRun, OnePath
from lowfilt_study.filters.laws.cell_programs import CellPrograms, cell_programs
from lowfilt_study.filters.laws.cell_sums import Fineness, Grid, Kernels, follow_cells
from lowfilt_study.filters.laws.moments import MOMENTS, Angles, whole_turns, with_own_errors
from lowfilt_study.kernels.cache import load
from lowfilt_study.kernels.normals import Key
from lowfilt_study.kernels.program import Program
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.model.first_law import FirstLaw
from lowfilt_study.model.scheme import Scheme

FINE = Fineness(
    tolerance=1e-4, heaviest=0.3, pitch=1.0, stride=1.0, least_share=1e-8, most_cells=600
)
COARSE = Fineness(
    tolerance=2e-3, heaviest=2.0, pitch=1.4, stride=1.4, least_share=1e-6, most_cells=200
)
MOST_PIECES = 4096


@dataclass(frozen=True)
class CellPlan(FollowerPlan):
    compiling: ClassVar = {"follow_cells": 6.0}

    first: FirstLaw
    angles: Angles
    # For the fine and the coarse.
    steps: tuple[CellPrograms, CellPrograms]

    @property
    def programs(self) -> tuple[Program, ...]:
        return tuple(program for each in self.steps for program in each.all)

    @property
    def nanoseconds(self) -> float:
        cells, steps = 100 if len(self.first.mean) == 1 else 1000, self.steps[0]
        return (
            2
            * cells
            * (200 + steps.weighing.nanoseconds + steps.pieces * (50 + steps.moving.nanoseconds))
        )

    def start(self, means: Floats, key: Key, paths: range) -> FollowerRun:
        law, periods = self.first.around(means[:, 0]), np.zeros(len(means))
        for index, period in self.angles:
            periods[index] = period
        grids = [
            Grid(_loaded(steps), each, steps.pieces, periods)
            for steps, each in zip(self.steps, (FINE, COARSE), strict=True)
        ]
        cells = [_first_cells(law, each.fineness.stride / 2) for each in grids]
        judging = self.steps[0].judging.output_rows + 1 if "evidence" in self.outputs else 0
        return _BothFinenesses(grids, cells, judging, self.angles)


def plan_cells(scheme: Scheme, judges: bool) -> CellPlan:
    steps = (
        cell_programs(scheme, FINE.stride, judges),
        cell_programs(scheme, COARSE.stride, False),
    )
    return CellPlan(MOMENTS + JUDGING * judges, scheme.start, scheme.model.angles, steps)


def _loaded(steps: CellPrograms) -> Kernels:
    return Kernels(*map(load, steps.all))


def _first_cells(law: FirstLaw, stride: float) -> Floats:
    mean, root = np.array(law.mean), np.array(law.root)
    if not law.laws:
        return np.array([1.0, 0.0, 0.0, *mean, *(root @ root.T).ravel()])[:, None]
    shift, cells = mean - [each.mean for each in law.laws], []
    for pieces in itertools.product(*(each.pieces(stride) for each in law.laws)):
        weights, means, stds = np.transpose(pieces)
        cells += [[weights.prod(), 0, 0, *(means + shift), *np.diag(stds**2).ravel()]] * bool(
            weights.all()
        )
    return np.array(cells).T.copy()


@dataclass
class _BothFinenesses(OnePath):
    grids: list[Grid]
    cells: list[Floats]
    # The columns that follow the moments.
    judging: int
    angles: Angles

    def follow(self, rows: Floats) -> Floats:
        n = len(self.grids[0].periods)
        outs = fine, coarse = [
            np.full((len(rows), 3 * n + more), np.nan) for more in (self.judging, 0)
        ]
        self.cells = list(map(follow_cells, self.grids, self.cells, [rows] * 2, outs))
        gaps = fine[:, : 3 * n] - coarse
        gaps -= whole_turns(gaps, self.angles)
        # Without its own error, the estimate is not to be trusted either.
        return np.hstack([with_own_errors(fine[:, : 3 * n] + 0 * gaps, gaps, n), fine[:, 3 * n :]])
