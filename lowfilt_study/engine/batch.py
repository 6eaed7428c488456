"""What a worker does: a range of paths of one piece of work.

A path's numbers do not depend on the batch that it is in.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lowfilt_study.engine.level import Work
from lowfilt_study.engine.tally import read_tally
from lowfilt_study.filters.base import DEPTH, Site
from lowfilt_study.kernels.cache import load
from lowfilt_study.kernels.program import LANES
from lowfilt_study.kernels.stages import Floats, Stage, Stages, table
from lowfilt_study.simulation import FILTER_STREAM, Signal

# The first paths keep their frames at a bounded number of steps.
WATCHED_PATHS = 64
# In place of the norms of an informed path that has merged with its plain twin.
SAME_AS_PLAIN = -1.0


class Batch(NamedTuple):
    work: Work
    paths: range

    @property
    def seconds(self) -> float:
        return self.work.seconds_per_path * len(self.paths)


class Outcome(NamedTuple):
    # (terms, paths)
    norms: Floats
    # (watched steps, rows, watched paths)
    frames: Floats


def watched_steps(steps: int) -> NDArray[np.int64]:
    """Dense at the start, where the errors settle, and even after it."""
    spaced = np.concatenate([np.geomspace(1, steps, 120), np.linspace(1, steps, 360)])
    return np.unique(spaced.round().astype(np.int64)) - 1


def watched_paths(work: Work, paths: range) -> int:
    return len(range(paths.start, min(paths.stop, WATCHED_PATHS))) if work.variant == "plain" else 0


class Block:
    """The signal, the filters and the tally, for paths that share one group of lanes."""

    def __init__(self, work: Work, paths: range) -> None:
        self._work, self._lanes = work, len(paths)
        self._depth = 1 if all(placed.plan.is_stage for placed in work.filters) else DEPTH
        self._frames = table(self._depth, work.rows)
        self._start = self._stop = 0
        signal = Signal(work.signal, work.key, paths, halved=work.variant == "halved")
        mean = signal.state.copy()
        if work.variant != "informed":
            mean[:] = np.array(work.signal.mean)[:, None]
        measurements = self._frames[:, : work.signal.program.output_rows - work.states]
        started = [
            placed.plan.start(
                Site(
                    work.clock, (*work.key, FILTER_STREAM, placed.stream), paths, mean,
                    measurements, self._frames[:, placed.row : placed.end(work.states)], signal,
                )
            )
            for placed in work.filters
        ]  # fmt: skip
        self._totals = table(work.tally.state_rows)
        tally = Stage(load(work.tally), self._totals, self._frames, table(0), work.clock.burn_steps)
        stages = [*signal.stages(self._frames), *(s for s in started if isinstance(s, Stage))]
        runners = [each for each in started if not isinstance(each, Stage)]

        def loop(chosen: list[Stage]) -> Stages:
            return Stages(chosen, len(paths), work.clock.first_time, work.clock.step)

        # Runners come between the light filters and the tally, so they split the loop in two.
        self.stages = [*stages, tally]
        self._passes = (
            [loop(stages).run, *runners, loop([tally]).run] if runners else [loop(self.stages).run]
        )

    def frames_at(self, steps: Iterable[int]) -> Iterator[Floats]:
        """Go on to each of these rising steps, and give its frame."""
        for step in steps:
            while self._stop <= step:
                self._start = self._stop
                ahead = min(self._start + DEPTH, self._work.clock.steps)
                self._stop = step + 1 if self._depth == 1 else ahead
                for run in self._passes:
                    run(self._start, self._stop)
            yield self._frames[(step - self._start) % self._depth, :, : self._lanes].copy()

    def finish(self) -> Floats:
        clock = self._work.clock
        next(self.frames_at([clock.steps - 1]))
        norms = read_tally(self._work.terms, self._totals, clock.steps - clock.burn_steps)
        return norms[:, : self._lanes]


def run_batch(batch: Batch) -> Outcome:
    work, paths = batch
    edges = [paths.start, *range((paths.start // LANES + 1) * LANES, paths.stop, LANES), paths.stop]
    steps = watched_steps(work.clock.steps)
    norms, frames = [], [np.empty((len(steps), work.rows, 0))]
    with np.errstate(all="ignore"):
        for lanes in itertools.starmap(range, itertools.pairwise(edges)):
            block = Block(work, lanes)
            if watched_paths(work, lanes):
                frames.append(np.array(list(block.frames_at(steps.tolist()))))
            is_informed = work.variant == "informed"
            norms.append(_unless_merged(work, lanes, block) if is_informed else block.finish())
    return Outcome(np.hstack(norms), np.concatenate(frames, axis=2))


def _unless_merged(work: Work, paths: range, informed: Block) -> Floats:
    """Stop early if the informed filters meet the plain ones before the window opens."""
    plain = Block(replace(work, variant="plain"), paths)
    steps = np.unique(np.geomspace(1, work.clock.burn_steps + 1, 100).astype(np.int64))[:-1] - 1
    merged = np.zeros((len(work.filters), len(paths)), dtype=bool)
    layouts = [placed.rows(work.states) for placed in work.filters]
    for first, second in zip(
        *(b.frames_at(steps.tolist()) for b in (informed, plain)), strict=True
    ):
        for flags, placed, rows in zip(merged, work.filters, layouts, strict=True):
            allowed = np.array(work.closeness)[:, None]
            if placed.stream:
                # Particles never meet exactly.
                allowed = (
                    allowed + np.abs(first[rows["own_error"]]) + np.abs(second[rows["own_error"]])
                )
            flags |= ~(np.abs(first - second)[rows["estimate"]] > allowed).any(axis=0)
        if merged.all():
            return np.full((len(work.terms), len(paths)), SAME_AS_PLAIN)
    return np.where(merged.all(axis=0), SAME_AS_PLAIN, informed.finish())
