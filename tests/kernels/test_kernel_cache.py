"""Whatever befalls the compiled kernels costs only time."""

import itertools
from pathlib import Path

import pytest
from support.run_fixtures import RUN, contents, lowfilt, spawn, trap, unbroken
from support.run_fixtures import workspace as workspace


@pytest.fixture
def cache(tmp_path):
    return {"LOWFILT_CACHE": str(tmp_path / "cache")}


def test_a_cache_that_is_interrupted_damaged_and_cleared(cache, monkeypatch):
    expected = unbroken()
    saving_code = trap("ctrl-c", "os.rename", r"\.nbc")
    assert "to resume" in spawn(RUN, 130, env=cache | saving_code).stderr
    spawn(RUN, env=cache)
    assert contents() == expected

    files = sorted(Path("cache").rglob("*.nb[ci]"))
    assert len(files) >= 6
    damages = [lambda data: data[: len(data) // 2], lambda data: b"garbage", lambda data: b""]
    for file, damage in zip(files, itertools.cycle(damages)):
        file.write_bytes(damage(file.read_bytes()))
    damaged = {file: file.read_bytes() for file in files}
    spawn(f"{RUN} --fresh", env=cache)
    assert contents() == expected
    assert all(file.read_bytes() != data for file, data in damaged.items())

    mine = Path("cache/kernels/notes.txt")
    mine.write_text("mine")
    monkeypatch.setenv("LOWFILT_CACHE", "cache")
    assert "0.0 MB" in lowfilt("cache --clear-kernels").stdout.splitlines()[-1]
    assert list(mine.parent.iterdir()) == [mine]


def test_ctrl_c_while_workers_compile(cache):
    saving_code = trap("ctrl-c", "os.rename", r"\.nbc")
    assert "to resume" in spawn("run s.yaml --jobs 2", 130, env=cache | saving_code).stderr


def test_a_cache_that_cannot_be_written_and_a_compiler_that_is_turned_off(cache):
    Path("cache").write_text("a file in the folder's place")
    spawn(RUN, env=cache | {"NUMBA_DISABLE_JIT": "1"})
    assert contents() == unbroken()
