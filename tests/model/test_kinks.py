"""A formula that has a value has a derivative."""

import numpy as np
import pytest
from support.studies import gain, model_of, run_here

from lowfilt_study import load_spec


@pytest.mark.parametrize(
    ("formula", "point", "slope"),
    [
        ("sqrt(max(x, 0))", -1, 0),
        ("sqrt(max(0, x))", 0, 0),
        ("sqrt(max(x, 0))", 4, 0.25),
        ("max(x, 0)^0.7 - x", -1, -1),
        ("max(x, 0)^eps - x", -1, -1),
        ("sqrt(abs(x)) + 2*x", 0, 2),
        ("sqrt(x if x > 0 else 0)", -1, 0),
        ("asin(min(max(x, -1), 1))", 3, 0),
        ("exp(-1/max(x, 0))", -1, 0),
        ("min(exp(x), 5)", 800, 0),
        ("hypot(x, v) + x", 0, 1),
        ("sqrt(1 - min(x^2, 1))", 2, 0),
        ("max(x, 0)", 0, 0.5),
    ],
)
def test_the_derivative(formula, point, slope):
    spec = {"model": model_of([formula, 0], [1, 1], "x", mean=0.5), "filters": {"K": "ekf"}}
    model = load_spec(spec | {"epsilon": [0.3]}).cases[0].model
    assert model.along(model.drift_jacobian, 0.0, np.array([point, 0.0]), 0.3)[0, 0] == slope


def test_a_guarded_root_gives_the_errors_of_its_conditional_form():
    def errors(diffusion):
        model = model_of("0.08 - 2*x", diffusion, "x", mean=0.04)
        filters = {"G": gain("0.2/eps"), "K": "ekf"}
        return run_here(
            {"model": model, "filters": filters, "epsilon": [1e-2], "horizon": 4}
        ).errors

    guarded, conditional = errors("0.6*sqrt(max(0, x))"), errors("0.6*sqrt(x) if x > 0 else 0")
    assert not guarded.lost_paths.any()
    np.testing.assert_allclose(guarded.error, conditional.error, rtol=1e-3)
