"""The sizes of the errors, against exact values and those of an independent implementation."""

import numpy as np
import pytest
from scipy.special import gamma
from support.oracles import ON_VELOCITY, asymptotic_gain, distance_to_kalman, gain_errors
from support.studies import assert_sizes, pick, run_here, shipped, whole_paths

from lowfilt_study import explain

VAN_DER_POL = {"horizon": 20, "burn_in": 5, "paths": 1000}
# Name, changes, ε, and the errors of M and of the constant gain.
REFERENCE = [
    ("ballistic_fall", {}, 1e-2, [0.05635, 1.261], None),
    ("ballistic_fall", {}, 1e-4, [1.784e-3, 0.3990], None),
    ("quadratic_drift", {}, 1e-5, [9.935e-4, 0.1777], [9.971e-4, 0.1780]),
    ("quadratic_drift", {}, 1e-7, [3.150e-5, 0.05621], [3.164e-5, 0.05633]),
    ("van_der_pol", {"G": 0.5, **VAN_DER_POL}, 1e-3, [0.01039, 0.2282], [0.01095, 0.2387]),
    ("van_der_pol", {"G": 0.5, **VAN_DER_POL}, 1e-5, [3.329e-4, 0.07400], [3.558e-4, 0.07758]),
    ("van_der_pol", {"G": 0.9, **VAN_DER_POL}, 1e-3, [0.02094, 0.2548], None),
    ("van_der_pol", {"G": 0.9, **VAN_DER_POL}, 1e-5, [6.973e-4, 0.08429], None),
]


@pytest.mark.parametrize(("name", "changes", "epsilon", "asymptotic", "constant"), REFERENCE)
def test_the_papers_examples(name, changes, epsilon, asymptotic, constant):
    errors = run_here(shipped(name, epsilon=[epsilon], **changes)).errors
    assert_sizes(pick(errors, filter="M"), asymptotic, 0.02)
    if constant:
        assert_sizes(pick(errors, filter="Mbar"), constant, 0.02)


@pytest.mark.parametrize(("name", "changes", "epsilon", "asymptotic", "_"), REFERENCE[1::2])
def test_explain_predicts_them_at_the_smaller_epsilon(name, changes, epsilon, asymptotic, _):
    (case,) = explain(shipped(name, epsilon=[epsilon], **changes))["cases"]
    np.testing.assert_allclose([p["error"] for p in case["predictions"]], asymptotic, rtol=0.03)


@pytest.mark.parametrize("epsilon", [1e-2, 1e-4])
def test_a_constant_gain_far_too_high_for_the_step_has_its_continuous_errors(epsilon):
    """In the ballistic fall h′ is 50 times the frozen one, and the error is nearly linear."""
    gain = [np.sqrt(2 * 5 / (0.02 * epsilon)), 5 / epsilon]
    exact = gain_errors(gain, epsilon, [[0, 1], [0, 0]], np.array([[0.9993, 0]]), 25 * ON_VELOCITY)
    errors = run_here(shipped("ballistic_fall", epsilon=[epsilon])).errors
    assert_sizes(pick(errors, filter="Mbar"), exact, 0.02)


@pytest.fixture(scope="module")
def linear():
    return run_here(shipped("linear"))


@pytest.mark.parametrize("epsilon", [1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
def test_the_linear_model(linear, epsilon):
    rows, gain = pick(linear.errors, epsilon=epsilon, filter="M"), asymptotic_gain(epsilon)
    assert_sizes(pick(rows, against="signal"), gain_errors(gain, epsilon), 0.02)
    assert_sizes(pick(rows, against="optimal"), distance_to_kalman(gain, epsilon), 0.03)


def test_the_oracle_gives_the_published_linear_values():
    gain = asymptotic_gain(1e-2)
    np.testing.assert_allclose(gain_errors(gain, 1e-2), [0.036343, 0.35129], rtol=1e-4)
    np.testing.assert_allclose(distance_to_kalman(gain, 1e-2), [3.1794e-3, 3.0248e-2], rtol=1e-4)


@pytest.mark.parametrize("gamma_", [0.5, 0.6, 1.0])
def test_noise_on_the_position(gamma_):
    epsilon = 1e-6
    errors = run_here(shipped("position_noise", gamma=gamma_, epsilon=[epsilon])).errors
    noise = np.diag([epsilon ** (2 * gamma_), 1.0])
    wider = np.array([np.sqrt(2 / epsilon + epsilon ** (2 * gamma_ - 2)), 1 / epsilon])
    for name, gain in (("M", asymptotic_gain(epsilon)), ("Mp", wider)):
        exact = distance_to_kalman(gain, epsilon, noise)
        assert_sizes(pick(errors, filter=name, against="optimal"), exact, 0.03)


def test_other_norms_of_a_gaussian_error():
    errors = run_here(shipped("linear", epsilon=[1e-4], norms=[1, 4, 10])).errors
    spread = gain_errors(asymptotic_gain(1e-4), 1e-4)
    for p in (1, 4, 10):
        moment = (2 ** (p / 2) * gamma((p + 1) / 2) / np.sqrt(np.pi)) ** (1 / p)
        assert_sizes(pick(errors, filter="M", against="signal", norm=p), spread * moment, 0.02)


def test_a_users_own_gain():
    filters = {"M": {"kind": "gain", "gain": ["3/sqrt(eps)", "0.5/eps"]}, "optimal": "optimal"}
    errors = run_here(shipped("linear", epsilon=[1e-4], filters=filters)).errors
    assert_sizes(pick(errors, filter="M", against="signal"), gain_errors([300, 5e3], 1e-4), 0.02)


@pytest.mark.parametrize(
    "changes",
    [
        {"model__observation": "-x1"},
        {"model__drift": ["-x2", "x1 - x2"]},
        {"model__diffusion": [0, -1]},
        {"model__diffusion": [[0, 0], [0.6, 0.8]]},
    ],
)
def test_signs_and_mixtures_of_noise_change_nothing(changes):
    filters = {"M": "asymptotic", "Mbar": "constant_gain", "optimal": "optimal"}
    errors = run_here(shipped("linear", epsilon=[1e-4], filters=filters, **changes)).errors
    for name in ("M", "Mbar"):
        exact = distance_to_kalman(asymptotic_gain(1e-4), 1e-4)
        assert_sizes(pick(errors, filter=name, against="optimal"), exact, 0.03)


def test_adding_a_filter_leaves_the_others_unchanged():
    few = {"M": "asymptotic", "P": {"kind": "particle", "particles": 64}}
    more = {"Q": {"kind": "particle", "particles": 64}, "S": "smoother", **few}
    first, second = (
        whole_paths(shipped("van_der_pol", horizon=1, epsilon=[1e-2], filters=each, expect=[]), 3)
        for each in (few, more)
    )
    for name in ("signal", "M", "P"):
        np.testing.assert_array_equal(first.of(name), second.of(name))
    assert not np.array_equal(second.of("P"), second.of("Q"))


def test_a_high_gain_survives_its_own_start_under_cubic_damping():
    spec = shipped("almost_linear", epsilon=[1e-8], filters={"M": "asymptotic"}, expect=[])
    assert_sizes(run_here(spec).errors, gain_errors(asymptotic_gain(1e-8), 1e-8), 0.02)
