"""Count lowfilt's mistakes on random problems. It exits with 1 if there are any."""

import sys
from collections import Counter, defaultdict

import click
from joblib import Parallel, delayed

from calibration.problems import draw_problem
from calibration.trial import MISTAKES, Marks, mark

_MOST_INCONCLUSIVE = 0.1


def _marks(seed: int, number: int, windows: bool) -> Marks:
    problem = draw_problem(seed, number)
    return mark(problem._replace(spec=problem.spec | {"windows": windows}))


def _line(label: str, counts: Counter[str]) -> str:
    claims = counts["claims"]
    cells = [
        label, counts["problems"], f"{claims:,}", *(counts[name] for name in MISTAKES),
        f"{counts['inconclusive'] / claims:.1%}",
        f"{counts['inconclusive, where the window hides the truth'] / claims:.1%}",
        f"{counts['intervals that cover'] / max(counts['intervals'], 1):.1%}",
    ]  # fmt: skip
    return f"| {' | '.join(map(str, cells))} |"


@click.command(help=__doc__)
@click.option("--seed", default=0, show_default=True)
@click.option("--problems", default=200, show_default=True)
@click.option("--verbose", is_flag=True, help="Also list the true claims that are inconclusive.")
@click.option("--windows", is_flag=True, help="Ask for windows in every problem.")
def main(seed: int, problems: int, verbose: bool, windows: bool) -> None:
    total: Counter[str] = Counter()
    by_trait: dict[str, Counter[str]] = defaultdict(Counter)
    tasks = (delayed(_marks)(seed, number, windows) for number in range(problems))
    for number, marks in enumerate(Parallel(n_jobs=-1, return_as="generator")(tasks)):
        total += marks.counts
        for trait in draw_problem(seed, number).traits.items():
            by_trait[": ".join(trait)] += marks.counts
        for remark in marks.remarks:
            if verbose or any(name in remark for name in MISTAKES):
                click.echo(remark, err=True)
    headings = ["", "problems", "claims", *MISTAKES, "inconclusive", "of necessity", "coverage"]
    click.echo(f"| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for label, counts in (("all", total), *sorted(by_trait.items())):
        click.echo(_line(label, counts))
    click.echo(f"\n{total['sizes']:,} sizes and {total['intervals']:,} intervals were checked.")
    if windows:
        click.echo(f"{total['levels with windows']:,} levels had windows.")
    is_shy = total["inconclusive"] > _MOST_INCONCLUSIVE * total["claims"]
    sys.exit(is_shy or any(total[name] for name in MISTAKES))


if __name__ == "__main__":
    main()
