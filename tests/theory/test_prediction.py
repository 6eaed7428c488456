"""The theory gives a size or an exponent only where its assumptions hold."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are
from support.studies import model_of, run_here, shipped

from lowfilt_study import explain
from lowfilt_study.engine.run import plan_study
from lowfilt_study.report.explanation_text import explanation_text


def explained(model, **keys):
    spec = {"model": model, "filters": {"K": "ekf"}, "epsilon": [1e-3, 1e-4], "horizon": 8, **keys}
    found = explain(spec)
    return found["cases"][0], " ".join(explanation_text(found).split())


@pytest.mark.parametrize(("damping", "value"), [("2/eps", 2e4), ("300", 300), ("3", 3)])
def test_a_strong_damping_gets_its_exact_sizes(damping, value):
    case, text = explained(model_of(["v", f"-x - {damping}*v"], [0, 1], "x"))
    drift = np.array([[0, 1], [-1, -value]])
    exact = solve_continuous_are(drift.T, [[1], [0]], np.diag([0, 1.0]), [[1e-8]])
    sizes = [each["error"] for each in case["predictions"] if each["epsilon"] == 1e-4]
    np.testing.assert_allclose(sizes, np.sqrt(np.diag(exact)), rtol=0.015)
    assert ("exponents do not apply" in text) == (value > 3) == (" is met" not in text)


def test_eps_in_the_drift_gets_the_riccati_equations_exponents():
    (exponents,) = explained(model_of(["v", "-x - 2*v/eps"], [0, 1], "x"))[0]["exponents"]
    assert exponents["rates"] == pytest.approx([1, 0.5], abs=0.02)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (model_of(0, "1.2*x", "log(x)", mean=1), "rare paths"),
        (model_of("-x", 1, "floor(x)", std=1), "far from linear"),
        (model_of("4*x - 4*x^3", 0.3, "x^2", std=1), "confuse two states"),
        (model_of(["-x", "-v^3"], [1, 1], "x"), "far from linear"),
    ],
)
def test_no_size_where_an_assumption_fails(model, words):
    case, text = explained(model)
    assert case["predictions"] == case["exponents"] == []
    assert words in text


def test_no_band_is_drawn_without_a_size():
    def has_band(observation):
        model = model_of("-x", 1, observation, std=1)
        spec = {"model": model, "filters": {"K": "ekf"}, "epsilon": [0.1, 0.03], "horizon": 4}
        return bool(run_here(spec).figure().findobj(lambda each: each.get_gid() == "theory"))

    assert has_band("x") and not has_band("floor(x)")


def test_no_exponent_that_a_shrinking_horizon_would_set():
    case, _ = explained(model_of(["-x", "-v"], [1, 1], "x"), horizon="100*eps")
    assert case["exponents"][0]["rates"] == [0.5, None]


def test_a_horizon_beyond_the_pilot_is_followed_where_the_model_is_linear():
    case, _ = explained(model_of(["-50*x", 0], [1, 1], "x"), horizon=400, epsilon=[1])
    assert case["predictions"][1]["error"] == pytest.approx(np.sqrt(250), rel=0.01)


def test_a_level_that_is_planned_again_later_raises_no_warning_of_numpys():
    """Nothing shakes x1, so its noise is 0 over 0."""
    level = plan_study(shipped("van_der_pol", G=0.5, epsilon=[1e-4], expect=[]))[0][0]
    assert level.with_effort(burn_in=1.5).setting.burn_in == 1.5
