"""Nanoseconds per path and step on one core: lowfilt, its peers, and its costlier filters."""

from collections.abc import Iterator, Sequence
from importlib.util import find_spec

from benchmarks import rivals
from benchmarks.measuring import best_of, shipped, show, time_level, use_one_core

_PATHS, _STEPS, _EPSILON = 1024, 4096, 1e-4
_TIME_STEPS = {"van_der_pol": 1e-3, "ballistic_fall": 9e-4}


def _compared(name: str) -> Iterator[Sequence[object]]:
    dt = _TIME_STEPS[name]
    spec = shipped(
        name, filters={"M": "asymptotic"}, epsilon=[_EPSILON], step=dt, horizon=dt * _STEPS,
        burn_in=dt * _STEPS / 2, **({"G": 0.5} if name == "van_der_pol" else {}),
    )  # fmt: skip
    ours, _, errors = time_level(spec, _PATHS)
    ours /= _PATHS

    def row(tool: str, seconds: float, found: Sequence[float]) -> Sequence[object]:
        sizes = ", ".join(f"{error:.3g}" for error in found)
        return name, tool, f"{seconds / _STEPS * 1e9:,.1f}", f"{seconds / ours:,.1f}", sizes

    yield row("lowfilt", ours, errors)
    run = rivals.Run(rivals.PROBLEMS[name], _EPSILON, dt, _STEPS, _STEPS // 2, _PATHS)
    few = run._replace(paths=4)
    tools = {
        "NumPy batch": ("numpy", run, lambda: [rivals.with_numpy(run)]),
        "JAX lax.scan": (
            "jax", run,
            lambda: [rivals.with_jax(run, g, c) for g in ("threefry2x32", "rbg") for c in (1, 64)],
        ),
        "diffrax, Euler": ("diffrax", run, lambda: [rivals.with_diffrax(run)]),
        "FilterPy, EKF": ("filterpy", few, lambda: [rivals.with_filterpy(few)]),
    }  # fmt: skip
    for tool, (package, size, jobs) in tools.items():
        if find_spec(package) is None:
            yield name, tool, "not installed", "", ""
            continue
        # Where a tool can be used in several ways, the fastest counts.
        seconds, found = min((best_of(job, 3) for job in jobs()), key=lambda timed: timed[0])
        yield row(tool, seconds / size.paths, found)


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
        seconds, level, _ = time_level(spec, paths)
        label = f"{name}, {'G = 0.9, ' * bool(changes)}ε = {level.setting.epsilon:g}"
        yield kind, label, f"{seconds / paths / level.setting.clock.steps * 1e9:,.0f}"


if __name__ == "__main__":
    use_one_core()
    rows = (row for name in _TIME_STEPS for row in _compared(name))
    show(["Model", "Tool", "ns per path and step", "Times lowfilt's", "Errors found"], rows)
    show(["Filter", "Model", "ns per path and step"], _filters())
