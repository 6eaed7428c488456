"""Where a step's time goes, and what the diagnostics add to a study."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from benchmarks.batches import PEERS_STEPS, first_level, shipped
from benchmarks.measuring import best_times, show, use_one_core
from lowfilt_study.engine.run import plan_study
from lowfilt_study.engine.workload import wanted_by
from lowfilt_study.kernels.program import LANES
from lowfilt_study.kernels.stages import Stages
from lowfilt_study.paths.batch import Batch, Block, run_batch

_STEPS = 2000


def _profile(name: str) -> Sequence[object]:
    spec = shipped(name, filters={"M": "asymptotic"}, epsilon=[1e-4], burn_in=0)
    work = first_level(spec, LANES).work
    block = Block(work, range(LANES))
    next(block.frames_at([_STEPS]))
    # The last stage sums the window's second half, as the one before it does the first.
    alone = [
        Stages([stage], LANES, 0.0, work.clock.step)
        for stage in [*block.parts[0].stages, block.parts[0].tallies[0]]
    ]
    brief = replace(work, clock=replace(work.clock, steps=2, counted=range(2)))
    empty_block = partial(run_batch, Batch(brief, range(LANES, 2 * LANES)))
    *times, setting_up = best_times(
        [*(partial(each.run, 0, _STEPS) for each in alone), empty_block], 50
    )
    each_step = [*(seconds / _STEPS for seconds in times), setting_up / PEERS_STEPS]
    return name, *(f"{seconds / LANES * 1e9:.1f}" for seconds in each_step)


def _diagnostics() -> Iterator[Sequence[object]]:
    for name, epsilon in (
        ("van_der_pol", 1e-5),
        ("ballistic_fall", 1e-5),
        ("variable_noise", 1e-6),
    ):
        level = plan_study(shipped(name, epsilon=[epsilon]))[0][0]
        wanted = wanted_by(level)
        batches = [Batch(work, range(paths)) for work, paths in wanted.items()]
        plain, *checks = best_times([partial(run_batch, batch) for batch in batches], 5)
        yield f"{name}, ε = {epsilon:g}, {level.spec.paths} paths", f"{sum(checks) / plain:.0%}"


if __name__ == "__main__":
    use_one_core()
    header = ["ns per path and step", "Draws", "Signal", "Filter", "Error sums", "Setting up"]
    show(header, map(_profile, ("van_der_pol", "ballistic_fall")))
    show(["Level", "Time added by the diagnostics"], _diagnostics())
