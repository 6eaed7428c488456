"""The results that the report's tests are drawn from are judged as they were built to be."""

import pytest
from support.made_up_results import RATES, awkward_study, power_law_study

from lowfilt_study.analysis.slopes import fit_study, study_warnings


def test_they_are_sound():
    study = power_law_study()
    slopes = fit_study(study)
    assert [slope.slope for slope in slopes] == pytest.approx(RATES)
    assert [slope.verdict for slope in slopes] == ["pass", "pass"]
    assert not list(study_warnings(study, slopes))
    assert [slope.verdict for slope in fit_study(awkward_study())] == ["fail", "inconclusive"]
