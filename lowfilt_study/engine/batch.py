"""What a worker does: a range of paths of one piece of work.

A path's numbers do not depend on the batch that it is in.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lowfilt_study.engine.level import HALVINGS, Work
from lowfilt_study.engine.plans import DEPTH, Plan, Tables
from lowfilt_study.engine.tally import joined, read_tally
from lowfilt_study.kernels.cache import load
from lowfilt_study.kernels.program import LANES
from lowfilt_study.kernels.stages import Floats, Stage, Stages, table
from lowfilt_study.model.signal import FILTER_STREAM, Signal

# The first paths keep their frames at a bounded number of steps.
WATCHED_PATHS = 64
# The first paths keep their norms over each half of the window too: enough to see a trend of 2%.
TREND_PATHS = 4096
# In place of the norms of a path started at the truth that has merged with its plain twin.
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
    # (2, terms, first paths)
    halves: Floats
    # (watched steps, rows, watched paths)
    frames: Floats


def watched_steps(steps: int) -> NDArray[np.int64]:
    """Dense at the start, where the errors settle, and even after it."""
    spaced = np.concatenate([np.geomspace(1, steps, 120), np.linspace(1, steps, 360)])
    return np.unique(spaced.round().astype(np.int64)) - 1


def among_first(count: int, work: Work, paths: range) -> int:
    """How many of these paths keep more than their norms, if the first `count` of a study do."""
    return len(range(paths.start, min(paths.stop, count))) if work.variant == "plain" else 0


def empty_outcome(work: Work, paths: range) -> Outcome:
    steps, terms = len(watched_steps(work.clock.steps)), len(work.terms)
    return Outcome(
        np.empty((terms, len(paths))),
        np.empty((2, terms, among_first(TREND_PATHS, work, paths))),
        np.empty((steps, work.rows, among_first(WATCHED_PATHS, work, paths))),
    )


class Block:
    """The signal, the filters and the tally, for paths that share one group of lanes."""

    def __init__(self, work: Work, paths: range) -> None:
        self._work, self._lanes = work, len(paths)
        self._depth = 1 if all(entry.plan.is_stage for entry in work.filters) else DEPTH
        self._frames = table(self._depth, work.rows)
        self._start = self._stop = 0
        signal = Signal(work.signal, work.key, paths, HALVINGS.get(work.variant, 0))

        def first_mean(plan: Plan) -> Floats:
            mean = table(work.states)
            mean[:] = signal.state if work.variant == "true start" else np.array(plan.mean)[:, None]
            return mean

        measurements = self._frames[:, : work.signal.program.output_rows - work.states]
        started = [
            entry.plan.start(
                Tables(
                    work.clock, (*work.key, FILTER_STREAM, entry.stream), paths,
                    first_mean(entry.plan), measurements,
                    self._frames[:, entry.row : entry.end(work.states)], signal,
                )
            )
            for entry in work.filters
        ]  # fmt: skip
        self._tallies = tallies = [
            Stage(load(work.tally), table(work.tally.state_rows), self._frames, table(0), half)
            for half in work.clock.window_halves
        ]
        stages = [*signal.stages(self._frames), *(s for s in started if isinstance(s, Stage))]
        runners = [each for each in started if not isinstance(each, Stage)]

        def loop(chosen: list[Stage]) -> Stages:
            return Stages(chosen, len(paths), work.clock.first_time, work.clock.step)

        # Runners come between the light filters and the tally, so they split the loop in two.
        self.stages = [*stages, *tallies]
        self._passes = (
            [loop(stages).run, *runners, loop(tallies).run] if runners else [loop(self.stages).run]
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

    def finish(self) -> tuple[Floats, Floats]:
        """The norms over the window, and over each half of it."""
        terms = self._work.terms
        next(self.frames_at([self._work.clock.steps - 1]))
        counts = [len(tally.steps) for tally in self._tallies]
        halves = [read_tally(terms, tally.state, len(tally.steps)) for tally in self._tallies]
        parts = np.array(halves)[..., : self._lanes]
        return joined(terms, parts, counts), parts


def run_batch(batch: Batch) -> Outcome:
    work, paths = batch
    edges = [paths.start, *range((paths.start // LANES + 1) * LANES, paths.stop, LANES), paths.stop]
    outcome = empty_outcome(work, paths)
    with np.errstate(all="ignore"):
        for lanes in itertools.starmap(range, itertools.pairwise(edges)):
            block, own = Block(work, lanes), slice(lanes[0] - paths[0], lanes.stop - paths[0])
            if work.variant == "true start":
                outcome.norms[:, own] = _unless_merged(work, lanes, block)
                continue
            if among_first(WATCHED_PATHS, work, lanes):
                steps = watched_steps(work.clock.steps).tolist()
                outcome.frames[..., own] = list(block.frames_at(steps))
            outcome.norms[:, own], halves = block.finish()
            if among_first(TREND_PATHS, work, lanes):
                outcome.halves[..., own] = halves
    return outcome


def _unless_merged(work: Work, paths: range, from_truth: Block) -> Floats:
    """Stop early if the two starts are forgotten before the window opens."""
    plain = Block(replace(work, variant="plain"), paths)
    steps = np.unique(np.geomspace(1, work.clock.window.start + 1, 100).astype(np.int64))[:-1] - 1
    merged = np.zeros((len(work.filters), len(paths)), dtype=bool)
    layouts = [entry.rows(work.states) for entry in work.filters]
    for first, second in zip(
        *(b.frames_at(steps.tolist()) for b in (from_truth, plain)), strict=True
    ):
        for flags, entry, rows in zip(merged, work.filters, layouts, strict=True):
            allowed = np.array(work.closeness)[:, None]
            if entry.stream:
                # Particles never meet exactly.
                allowed = (
                    allowed + np.abs(first[rows["own_error"]]) + np.abs(second[rows["own_error"]])
                )
            flags |= ~(np.abs(first - second)[rows["estimate"]] > allowed).any(axis=0)
        if merged.all():
            return np.full((len(work.terms), len(paths)), SAME_AS_PLAIN)
    return np.where(merged.all(axis=0), SAME_AS_PLAIN, from_truth.finish()[0])
