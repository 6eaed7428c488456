"""What pyproject.toml lets pip choose."""

import tomllib

import pytest
from packaging.requirements import Requirement
from support.studies import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def allows(name, version, system="linux", machine="x86_64"):
    platform = {"sys_platform": system, "platform_machine": machine}
    return all(
        version in each.specifier
        for each in map(Requirement, PROJECT["dependencies"])
        if each.name == name and (not each.marker or each.marker.evaluate(platform))
    )


@pytest.mark.parametrize(
    ("name", "last_wheel", "later"), [("numba", "0.62.1", "0.63.0"), ("llvmlite", "0.45.1", "0.46")]
)
def test_only_intel_macs_are_held_to_their_last_wheels(name, last_wheel, later):
    assert allows(name, last_wheel, "darwin")
    assert not allows(name, later, "darwin")
    assert allows(name, later, "darwin", "arm64")
    assert allows(name, later)


def test_no_filelock_that_compares_clocks_is_allowed():
    assert not allows("filelock", "4.0.12")
