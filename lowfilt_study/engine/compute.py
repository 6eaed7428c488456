"""Getting every path of some work: from the disk where it is kept, from workers otherwise."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from lowfilt_study.engine.batch import Batch, Outcome, empty_outcome, run_batch
from lowfilt_study.engine.work import Work
from lowfilt_study.fanout import fan_out, worker_count
from lowfilt_study.fanout.progress import Progress
from lowfilt_study.kernels.program import LANES
from lowfilt_study.results.kept import KeptBatches

# A batch is long enough to be worth sending, and short enough to lose.
_SHORTEST_SECONDS, _LONGEST_SECONDS = 0.1, 2.0
# The last batch then keeps a worker waiting for a sixteenth of the run at most.
_BATCHES_PER_WORKER = 16
# Less work than this is done sooner than workers start.
WORTH_WORKERS_SECONDS = 2.0
# A cluster's size is not known when batches are cut. Any other size only changes their length.
_CLUSTER_WORKERS = 16


class Gathered:
    """The outcome of the first paths of some work, filled in as batches arrive."""

    def __init__(self, work: Work, paths: int) -> None:
        self.is_done = np.zeros(paths, dtype=bool)
        self.outcome = empty_outcome(work, range(paths))

    def add(self, paths: range, outcome: Outcome) -> None:
        self.is_done[paths.start : paths.stop] = True
        for whole, part in zip(self.outcome, outcome, strict=True):
            place = whole[..., paths.start : paths.start + part.shape[-1]]
            place[:] = part[..., : place.shape[-1]]

    def gaps(self) -> Iterator[range]:
        edges = np.flatnonzero(np.diff(np.concatenate([[True], self.is_done, [True]])))
        return itertools.starmap(range, edges.reshape(-1, 2).tolist())


@dataclass(kw_only=True)
class Computer:
    """Computes one study's work, round after round, and no path twice."""

    study: str = ""
    kept: KeptBatches | None = None
    fresh: bool = False
    jobs: int | None = None
    scheduler: str | None = None
    progress: Progress = field(default_factory=Progress)
    _known: dict[Work, Outcome] = field(default_factory=dict)
    _saved: list[tuple[str, range]] = field(default_factory=list)
    _has_workers: bool = False

    def __call__(self, wanted: Mapping[Work, int]) -> dict[Work, Outcome]:
        """The outcome of each work's first so many paths."""
        gathered = {work: Gathered(work, paths) for work, paths in wanted.items()}
        for work in gathered.keys() & self._known.keys():
            gathered[work].add(range(self._known[work].norms.shape[1]), self._known[work])
        if self.kept and not self.fresh:
            self._reuse(self.kept, gathered)
        if gaps := [Batch(work, gap) for work, each in gathered.items() for gap in each.gaps()]:
            self._fill(gaps, gathered)
        for work, each in gathered.items():
            if work not in self._known or self._known[work].norms.shape[1] < wanted[work]:
                self._known[work] = each.outcome
        return {work: each.outcome for work, each in gathered.items()}

    @property
    def _has_own_paths(self) -> bool:
        return any(work.variant == "plain" for work in self._known)

    def _fill(self, gaps: list[Batch], gathered: Mapping[Work, Gathered]) -> None:
        seconds = sum(gap.seconds for gap in gaps)
        self._has_workers |= self.jobs is not None or seconds >= WORTH_WORKERS_SECONDS
        local = worker_count(self.jobs if self._has_workers else 1)
        workers = _CLUSTER_WORKERS if self.scheduler else local
        # Longest first, so that the short ones fill the end and no core waits for the smallest ε.
        batches = sorted(
            (part for gap in gaps for part in _split(gap, seconds / workers, workers > 1)),
            key=lambda batch: -batch.seconds,
        )
        label = self.study
        if self._has_own_paths:
            label += ", further checks"
        elif not any(gap.work.variant == "plain" for gap in gaps):
            label += ", first checks"
        results = fan_out(
            run_batch, batches, jobs=min(workers, len(batches)), scheduler=self.scheduler,
            notify=self.progress.say,
        )  # fmt: skip
        with contextlib.closing(results), self.progress.counting(label, seconds) as advance:
            for index, outcome in results:
                work, paths = batches[index]
                if self.kept:
                    self.kept.save(work.digest, paths, outcome, self.study)
                    self._saved.append((work.digest, paths))
                gathered[work].add(paths, outcome)
                advance(batches[index].seconds)
        if self.kept and self.fresh:
            self.kept.drop_superseded(self._saved)

    def _reuse(self, kept: KeptBatches, gathered: Mapping[Work, Gathered]) -> None:
        damaged = kept.damaged
        for work, each in gathered.items():
            if not each.is_done.all():
                for paths, arrays in kept.load(work.digest, len(each.is_done)):
                    each.add(paths, Outcome(*arrays))
        if damaged := kept.damaged - damaged:
            self.progress.say(f"{self.study}: rebuilding damaged batches ({damaged}).")
        plain = [each.is_done for work, each in gathered.items() if work.variant == "plain"]
        if plain and not self._has_own_paths and (done := np.concatenate(plain)).any():
            self.progress.say(
                f"{self.study}: reused {done.sum()} of {len(done)} paths, counted over all levels, "
                "from kept batches. --fresh recomputes them."
            )


def _split(gap: Batch, seconds_per_worker: float, is_shared: bool) -> Iterator[Batch]:
    work, paths = gap
    if work.groups:
        groups = itertools.starmap(range, itertools.pairwise(work.groups))
        return (Batch(work, group) for group in groups if group.start in paths)
    target = min(max(seconds_per_worker / _BATCHES_PER_WORKER, _SHORTEST_SECONDS), _LONGEST_SECONDS)
    size = max(int(target / work.seconds_per_path), 1)
    if size >= LANES:
        size -= size % LANES
    elif work.is_vectorised:
        # Narrow blocks are slower per path, so they are used only where a core would wait.
        size = LANES
        while (
            is_shared and size > 8 and size * work.seconds_per_path > max(seconds_per_worker / 3, 1)
        ):
            size //= 2
    else:
        size = 2 ** int(math.log2(size))
    edges = [paths.start, *range((paths.start // size + 1) * size, paths.stop, size), paths.stop]
    return (Batch(work, range(*edge)) for edge in itertools.pairwise(edges))
