"""Compare the table reader with earlier releases. It exits with 1 if it has lost any table."""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import click
import numpy as np

from calibration.ordinary_tables import draw_table

ROOT = Path(__file__).parent.parent


def outcomes(seed: int, count: int) -> list[str]:
    """For each table, "right", "wrong", "refused" or "crashed", by the reader on the path."""
    from lowfilt_study.errors import InputError
    from lowfilt_study.tables import Dialect, read_table

    found = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for table in (draw_table(seed, number) for number in range(count)):
            path.write_text(table.text)
            dialect = Dialect(**table.dialect)
            try:
                read = read_table(path, values=["y"], time=table.time, dialect=dialect)
            except Exception as error:
                found.append("refused" if isinstance(error, InputError) else "crashed")
                continue
            is_right = read.values[:, 0].tolist() == table.values and np.allclose(
                read.seconds, table.seconds, rtol=0, atol=1e-6
            )
            found.append("right" if is_right else "wrong")
    return found


def _of_release(revision: str, seed: int, count: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", revision, "lowfilt_study"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        script = (
            f"import json, sys; sys.path.append({str(ROOT)!r}); from calibration.reading import "
            f"outcomes; print(json.dumps(outcomes({seed}, {count})))"
        )
        return list(json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=folder)))


@click.command(help=__doc__)
@click.argument("revisions", nargs=-1, required=True)
@click.option("--seed", default=0, show_default=True)
@click.option("--tables", default=10_000, show_default=True)
def main(revisions: tuple[str, ...], seed: int, tables: int) -> None:
    earlier = {revision: _of_release(revision, seed, tables) for revision in revisions}
    now = outcomes(seed, tables)
    for name, found in (*earlier.items(), ("now", now)):
        click.echo(f"{name}: {dict(sorted(Counter(found).items()))}")
    was_right = [n for n in range(tables) if any(each[n] == "right" for each in earlier.values())]
    lost = [number for number in was_right if now[number] != "right"]
    click.echo(f"Of {len(was_right)} that some release read rightly, {len(lost)} are not now.")
    for number in lost:
        click.echo(f"{number}: {now[number]}: {', '.join(draw_table(seed, number).habits)}")
    sys.exit(bool(lost))


if __name__ == "__main__":
    main()
