"""NUMBA_DISABLE_JIT, which coverage runs set."""

import re

import numba
from support.studies import ROOT

from lowfilt_study.kernels import jit


def test_the_setting_holds_for_the_users_functions_only(monkeypatch):
    def double(x):
        return 2 * x

    numba.config.reload_config()
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    assert jit.njit(double).py_func is double
    assert numba.njit(double) is double


def test_no_other_module_takes_numbas_own_decorator():
    plain = re.compile(r"from numba import .*jit|@numba\.n?jit")
    sources = (ROOT / "lowfilt_study").rglob("*.py")
    assert [file.name for file in sources if plain.search(file.read_text("utf-8"))] == []
