import runpy
from pathlib import Path

import pytest
from support.made_up_results import power_law_study

from lowfilt_study import load_spec

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "paper" / "figures.py"))


def test_the_single_path_is_of_the_shipped_model_at_the_papers_step():
    path = load_spec(ROOT / "paper" / "ballistic_path.yaml").document
    shipped = load_spec(ROOT / "configs" / "ballistic_fall.yaml").document
    assert path["model"] == shipped["model"]
    assert path["filters"] == {name: shipped["filters"][name] for name in ("M", "Mbar")}
    assert path["step"] == 0.001


def test_both_readings_run_on_the_papers_levels(script):
    for name in script["READINGS"]:
        spec = load_spec(ROOT / "configs" / f"{name}.yaml", script["PAPERS_LEVELS"])
        assert spec.cases[0].epsilons == pytest.approx([1, 1e-1, 1e-2, 1e-3, 1e-4])
        assert spec.paths == 200


def test_a_figure_shows_only_the_case_asked_for(script):
    study = power_law_study(cases=("G=1", "G=2"))
    figure = script["rates_figure"]((study, "G=2", "two"))
    assert [axes.get_title() for axes in figure.axes] == ["(a) x1, two", "(b) x2, two"]
    assert len(script["path_figure"](study).axes) == 2
