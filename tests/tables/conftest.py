import pytest

from lowfilt_study.tables import Dialect, read_table


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "log.csv"

    def read(content, values=("x",), time=None, numbers=None, by=None, **dialect):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        options = {"time": time, "numbers": numbers, "by": by, "dialect": Dialect(**dialect)}
        return read_table(path, values=values, **options)

    return read


@pytest.fixture(autouse=True)
def as_the_command_prints_them(with_flags):
    """Every test here reads messages."""
