"""The rules of docs/architecture.md."""

import ast
import graphlib
import re
from collections import Counter, defaultdict

from support.studies import ROOT

from lowfilt_study.filters import KINDS

PACKAGE = ROOT / "lowfilt_study"
SOURCES = [file for file in PACKAGE.rglob("*.py") if not file.name.startswith("__")]


def imported(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_no_two_files_have_one_name():
    assert [name for name, count in Counter(f.name for f in SOURCES).items() if count > 1] == []


def test_imports_between_packages_go_one_way():
    needs = defaultdict(set)
    for file in SOURCES:
        own = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        others = {
            name.split(".")[1] for name in imported(file) if name.startswith("lowfilt_study.")
        }
        needs[own] |= others - {own}
    order = list(graphlib.TopologicalSorter(needs).static_order())
    assert order.index("kernels") < order.index("filters") < order.index("engine")


def test_no_driver_asks_for_a_kind():
    names = "|".join({kind.__name__ for kind in KINDS.values()} | {"GainFilter"})
    for file in SOURCES:
        assert not re.search(rf"is(instance|subclass)\([^)]*\b({names})\b", file.read_text("utf-8"))


def test_tests_mirror_the_package_and_do_not_import_each_other():
    for file in (ROOT / "tests").rglob("test_*.py"):
        assert file.parent.name == "project" or (PACKAGE / file.parent.name).is_dir()
        assert not any(
            part.startswith("test_") for name in imported(file) for part in name.split(".")
        )
