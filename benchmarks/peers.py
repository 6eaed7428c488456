"""Nanoseconds per path and step on one core: lowfilt, its peers, and its costlier filters."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from importlib.util import find_spec

from benchmarks import rivals
from benchmarks.batches import errors_of, first_level, shipped
from benchmarks.measuring import best_times, show, use_one_core
from lowfilt_study.engine.batch import run_batch

_PATHS, _STEPS, _EPSILON = 1024, 8192, 1e-4
_TIME_STEPS = {"van_der_pol": 1e-3, "ballistic_fall": 9e-4}


def _compared(name: str) -> Iterator[Sequence[object]]:
    dt = _TIME_STEPS[name]
    spec = shipped(
        name, filters={"M": "asymptotic"}, epsilon=[_EPSILON], step=dt, horizon=dt * _STEPS,
        burn_in=dt * _STEPS / 2, **({"G": 0.5} if name == "van_der_pol" else {}),
    )  # fmt: skip
    run = rivals.Run(rivals.PROBLEMS[name], _EPSILON, dt, _STEPS, _STEPS // 2, _PATHS)
    # Tool, paths, job. Where a tool can be used in several ways, the fastest counts.
    ours: rivals.Job = partial(errors_of, first_level(spec, _PATHS))
    ways = [("lowfilt", _PATHS, ours), *_rivals(run)]
    errors = [job() for _, _, job in ways]
    times = best_times([job for _, _, job in ways], 5)
    best: dict[str, tuple[float, Sequence[float]]] = {}
    for (tool, paths, _), seconds, found in zip(ways, times, errors, strict=True):
        entry = (seconds / paths / _STEPS * 1e9, tuple(found))
        best[tool] = min(best.get(tool, entry), entry)
    for tool, (cost, found) in best.items():
        sizes = ", ".join(f"{error:.3g}" for error in found)
        yield name, tool, f"{cost:,.1f}", f"{cost / best['lowfilt'][0]:,.1f}", sizes


def _rivals(run: rivals.Run) -> Iterator[tuple[str, int, rivals.Job]]:
    """Those that are installed."""
    yield "NumPy batch", run.paths, rivals.with_numpy(run)
    if find_spec("jax"):
        tools = {"float64": "JAX `lax.scan`", "float32": "The same, drawing in single precision"}
        for draws, generator, chunk in itertools.product(tools, ("threefry2x32", "rbg"), (1, 64)):
            yield tools[draws], run.paths, rivals.with_jax(run, generator, chunk, draws)
    if find_spec("diffrax"):
        yield "diffrax, Euler", run.paths, rivals.with_diffrax(run)
    if find_spec("filterpy"):
        yield "FilterPy, EKF", 2, rivals.with_filterpy(run._replace(paths=2))


def _filters() -> Iterator[Sequence[object]]:
    far = {"G": 0.9, "epsilon": [1e-2], "horizon": 5}
    for kind, name, paths, changes in (
        ("ekf", "variable_noise", 1024, {}),
        ("smoother", "variable_noise", 1024, {}),
        ("optimal", "variable_noise", 64, {}),
        ("optimal", "van_der_pol", 8, far),
        ("particle", "variable_noise", 4, {}),
    ):
        spec = shipped(name, filters={kind: kind}, **(changes or {"epsilon": [1e-6]}))
        batch = first_level(spec, paths)
        (seconds,) = best_times([partial(run_batch, batch)])
        label = f"{name}, {'G = 0.9, ' * bool(changes)}ε = {spec.cases[0].epsilons[0]:g}"
        yield f"`{kind}`", label, f"{seconds / paths / batch.work.clock.steps * 1e9:,.0f}"


if __name__ == "__main__":
    use_one_core()
    rows = (row for name in _TIME_STEPS for row in _compared(name))
    show(["Model", "Tool", "ns per path and step", "Times lowfilt's", "Errors found"], rows)
    show(["Filter", "Model", "ns per path and step"], _filters())
