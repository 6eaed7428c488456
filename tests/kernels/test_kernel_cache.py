"""Whatever befalls the compiled kernels costs only time."""

import itertools
from pathlib import Path

import pytest
from support.run_fixtures import RUN, contents, lowfilt, spawn, trap, unbroken
from support.run_fixtures import workspace as workspace

from lowfilt_study.kernels import cache as kernels
from lowfilt_study.kernels import machine
from lowfilt_study.kernels.jit import compiled
from lowfilt_study.kernels.stages import write_time_loop


@pytest.fixture
def cache(tmp_path):
    return {"LOWFILT_CACHE": str(tmp_path / "cache")}


def test_a_cache_that_is_interrupted_damaged_mixed_up_and_cleared(cache, monkeypatch):
    expected = unbroken()
    saving_code = trap("ctrl-c", "open", r"code\.o w")
    assert "to resume" in spawn(RUN, 130, env=cache | saving_code).stderr
    spawn(RUN, env=cache)
    assert contents() == expected

    files = sorted(Path("cache").rglob("code.o"))
    assert len(files) >= 6
    damages = [lambda data: data[: len(data) // 2], lambda data: b"garbage", lambda data: b""]
    for file, damage in zip(files, itertools.cycle(damages)):
        file.write_bytes(damage(file.read_bytes()))
    damaged = {file: file.read_bytes() for file in files}
    spawn(f"{RUN} --fresh", env=cache)
    assert contents() == expected
    assert all(file.read_bytes() != data for file, data in damaged.items())

    # Each entry, whole and sealed, under the name of the next.
    sound = {file: file.read_bytes() for file in files}
    entries = [contents(file.parent) for file in files]
    for file, entry in zip(files, entries[1:] + entries[:1], strict=True):
        for name, data in entry.items():
            file.with_name(name).write_bytes(data)
    spawn(f"{RUN} --fresh", env=cache)
    assert contents() == expected
    assert {file: file.read_bytes() for file in files} == sound

    mine = Path("cache/kernels/notes.txt")
    mine.write_text("mine")
    monkeypatch.setenv("LOWFILT_CACHE", "cache")
    assert "0.0 MB" in lowfilt("cache --clear-kernels").stdout.splitlines()[-1]
    assert list(mine.parent.iterdir()) == [mine]


def test_ctrl_c_while_workers_compile(cache):
    saving_code = trap("ctrl-c", "open", r"code\.o w")
    assert "to resume" in spawn("run s.yaml --jobs 2", 130, env=cache | saving_code).stderr


def test_a_cache_that_cannot_be_written_and_a_compiler_that_is_turned_off(cache):
    Path("cache").write_text("a file in the folder's place")
    spawn(RUN, env=cache | {"NUMBA_DISABLE_JIT": "1"})
    assert contents() == unbroken()


def test_code_for_another_processor_is_not_loaded(monkeypatch):
    def name():
        return kernels._name.__wrapped__(write_time_loop)

    here = name()
    monkeypatch.setattr(machine, "_processor", lambda: ("another", "+sse2"))
    assert name() != here


def test_a_damaged_loop_of_numbas_is_compiled_again(monkeypatch):
    monkeypatch.setenv("LOWFILT_CACHE", "cache")
    assert compiled(doubled)(3) == 6
    files = sorted(Path("cache").rglob("*.nb[ci]"))
    assert len(files) == 2
    for file in files:
        file.write_bytes(b"garbage")
    assert compiled(doubled)(4) == 8
    assert all(file.read_bytes() != b"garbage" for file in files)


def doubled(x):
    return 2 * x
