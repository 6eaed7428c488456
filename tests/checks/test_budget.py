"""How the effects on rows add up to a verdict."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.made_up_results import power_law_study, saved, with_rows
from support.run_fixtures import lowfilt

from lowfilt_study.analysis.slopes import fit_study
from lowfilt_study.checks import CHECKS

DECADE = math.log(10)
COLUMNS = ("step_bias", "startup_effect", "law_effect", "end_effect")


def study(**effects):
    """Its slope is 3/4 ± 0.005 over ε = 1e-2 and 1e-6. Each effect is (first, last, std)."""
    made = power_law_study(epsilons=(1e-2, 1e-6), states=("x1",))
    made = with_rows(made, checked_paths=1000, end_paths=1000)
    for column, (*values, std) in effects.items():
        for epsilon, value in zip((1e-2, 1e-6), values, strict=True):
            changes = {column: value, f"{column}_std": std}
            made = with_rows(made, lambda row, at=epsilon: row.epsilon == at, **changes)
    return replace(made, checks=tuple(check.name for check in CHECKS))


def judged(**effects):
    (slope,) = fit_study(study(**effects))
    return slope


def shifting(shift):
    return -2 * DECADE * shift, 2 * DECADE * shift, 0.0


def test_two_shifts_that_each_would_pass_are_added():
    assert judged(step_bias=shifting(0.02)).verdict == "pass"
    assert judged(step_bias=shifting(0.02), law_effect=shifting(0.02)).verdict == "inconclusive"


def test_no_verdict_rests_on_two_shifts_that_cancel():
    assert judged(step_bias=shifting(0.028), law_effect=shifting(-0.028)).verdict == "inconclusive"


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("effect", [(0, 0.4, 0.3), (0, math.nan, 0)], ids=["undecided", "unknown"])
def test_a_check_that_cannot_decide_blocks_the_verdict(column, effect):
    slope = judged(**{column: effect})
    assert slope.verdict == "inconclusive" and "cannot rule out" in slope.reason
    assert slope.reason.startswith("signal − M, x1: ") and "ε = 1e-06" in slope.reason


@given(
    st.lists(st.tuples(*[st.floats(-0.009, 0.009)] * 2, st.floats(0, 0.02)), min_size=4, max_size=4)
)
def test_small_effects_add_with_their_signs_and_their_variances(effects):
    slope = judged(**dict(zip(COLUMNS, effects, strict=True)))
    first, last, stds = np.transpose(effects) / (4 * DECADE)
    centre, std = 0.75 + (last - first).sum(), np.sqrt(2 * (stds @ stds + (0.01 / 4 / DECADE) ** 2))
    low, high = min(centre - 1.97 * std, slope.low), max(centre + 1.97 * std, slope.high)
    assert slope.allowed == pytest.approx((low, high), abs=1e-4)


def test_a_bias_that_is_equal_at_every_level_leaves_the_slope_alone():
    slope = judged(step_bias=(0.2, 0.2, 0.0))
    assert slope.verdict == "pass" and slope.allowed == pytest.approx((slope.low, slope.high))


def test_the_noise_of_a_trend_counts_in_a_state_that_is_known_not_to_have_settled():
    made = study(trend=(0.1, 0.1, 0.08))
    levels = tuple(replace(level, slow_states=("x1",)) for level in made.cases[0].levels)
    slow = replace(made, cases=(replace(made.cases[0], levels=levels),))
    assert [fit_study(each)[0].verdict for each in (made, slow)] == ["pass", "inconclusive"]


def test_the_budget_is_shown(tmp_path):
    folder = saved(study(step_bias=shifting(0.028), law_effect=(0, 0, 0.01)), tmp_path / "s")
    lines = [line.split() for line in lowfilt(f"slopes {folder} --budget").stdout.splitlines()]
    assert ["step", "+0.0280", "0.0000", "widest"] in lines
    (found,) = json.loads(lowfilt(f"slopes {folder} --json").stdout)
    assert [part["part"] for part in found["budget"]] == ["step", "sampling", "initial law"]
    assert found["budget_high"] > 0.78 > found["high"]
    assert "has no budget" in lowfilt(f"slopes {folder} --budget --format csv", 2).stderr
