"""What a level costs with windows, beside what `explain` expects of whole paths. On one core."""

from functools import partial

from benchmarks.batches import shipped
from benchmarks.measuring import best_times, show, use_one_core
from lowfilt_study import run
from lowfilt_study.engine.run import plan_study
from lowfilt_study.engine.workload import seconds_of

_LEVELS = (1e-6, 1e-9, 1e-12)

if __name__ == "__main__":
    use_one_core()
    specs = [shipped("van_der_pol_limit", epsilon=[epsilon], paths=200) for epsilon in _LEVELS]
    times = best_times([partial(run, spec, jobs=1) for spec in specs], 3)
    whole = (seconds_of(plan_study(spec)[0][0].with_effort(is_whole=True)) for spec in specs)
    show(
        ["ε", "With windows, and their checks", "Whole paths, as counted"],
        (
            (f"{e:g}", f"{t:.1f} s", f"{w:,.0f} s")
            for e, t, w in zip(_LEVELS, times, whole, strict=True)
        ),
    )
