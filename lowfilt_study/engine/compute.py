"""Getting every path of some work: from the disk where it is kept, from workers otherwise."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from lowfilt_study.engine.batch import Batch, Outcome, run_batch, watched_paths, watched_steps
from lowfilt_study.engine.level import Work
from lowfilt_study.fanout import fan_out, worker_count
from lowfilt_study.kernels.program import LANES
from lowfilt_study.progress import Progress
from lowfilt_study.results.kept import KeptBatches

# A batch is long enough to be worth sending, and short enough to lose.
_SHORTEST_SECONDS, _LONGEST_SECONDS = 0.1, 2.0
_BATCHES_PER_WORKER = 16
# Less work than this is done sooner than workers start.
WORTH_WORKERS_SECONDS = 2.0
_CLUSTER_WORKERS = 16


class Gathered:
    """The outcome of the first `paths` paths, filled in as batches arrive."""

    def __init__(self, work: Work, paths: int) -> None:
        self.work = work
        self.is_done = np.zeros(paths, dtype=bool)
        watched = (
            len(watched_steps(work.clock.steps)),
            work.rows,
            watched_paths(work, range(paths)),
        )
        self.outcome = Outcome(np.empty((len(work.terms), paths)), np.empty(watched))

    def add(self, paths: range, outcome: Outcome) -> None:
        self.is_done[paths.start : paths.stop] = True
        for whole, part in zip(self.outcome, outcome, strict=True):
            place = whole[..., paths.start : paths.start + part.shape[-1]]
            place[:] = part[..., : place.shape[-1]]

    def gaps(self) -> Iterator[range]:
        edges = np.flatnonzero(np.diff(np.concatenate([[True], self.is_done, [True]])))
        return itertools.starmap(range, edges.reshape(-1, 2).tolist())


def compute(
    wanted: Mapping[Work, int], *, study: str, kept: KeptBatches | None, fresh: bool,
    jobs: int | None, scheduler: str | None, progress: Progress,
) -> dict[Work, Outcome]:  # fmt: skip
    gathered = {work: Gathered(work, paths) for work, paths in wanted.items()}
    if kept and not fresh:
        _reuse(kept, list(gathered.values()), study, progress)
    gaps = [Batch(work, gap) for work, each in gathered.items() for gap in each.gaps()]
    seconds = sum(gap.seconds for gap in gaps)
    if jobs is None and seconds < WORTH_WORKERS_SECONDS:
        jobs = 1
    workers = _CLUSTER_WORKERS if scheduler else worker_count(jobs)
    # Longest first, so that the short ones fill the end and no core waits for the smallest ε.
    batches = sorted(
        (part for gap in gaps for part in _split(gap, seconds / workers, workers > 1)),
        key=lambda batch: -batch.seconds,
    )
    if batches:
        jobs = min(workers, len(batches))
        results = fan_out(run_batch, batches, jobs=jobs, scheduler=scheduler, notify=progress.say)
        with contextlib.closing(results), progress.counting(study, seconds) as advance:
            for index, outcome in results:
                work, paths = batches[index]
                if kept:
                    kept.save(work.digest, paths, outcome, study)
                gathered[work].add(paths, outcome)
                advance(batches[index].seconds)
    if kept and fresh:
        kept.drop_superseded((work.digest, paths) for work, paths in batches)
    return {work: each.outcome for work, each in gathered.items()}


def _reuse(kept: KeptBatches, gathered: list[Gathered], study: str, progress: Progress) -> None:
    for each in gathered:
        for paths, arrays in kept.load(each.work.digest, len(each.is_done)):
            each.add(paths, Outcome(*arrays))
    if kept.damaged:
        progress.say(f"{study}: rebuilding damaged batches ({kept.damaged}).")
    plain = np.concatenate([each.is_done for each in gathered if each.work.variant == "plain"])
    if plain.any():
        progress.say(
            f"{study}: reused {plain.sum()} of {len(plain)} paths, counted over all levels, from "
            "kept batches. --fresh recomputes them."
        )


def _split(gap: Batch, seconds_per_worker: float, is_shared: bool) -> Iterator[Batch]:
    work, paths = gap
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
