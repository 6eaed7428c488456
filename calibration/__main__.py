"""Count lowfilt's mistakes on random problems. It exits with 1 if there are too many."""

import sys
from collections import Counter, defaultdict

import click
from joblib import Parallel, delayed

from calibration.problems import draw_problem
from calibration.trial import MISTAKES, Marks, mark

# Of the claims that could have a verdict; and of those that miss by only 1.3 tolerances.
_MOST_INCONCLUSIVE, _MOST_NEAR_PASSES = 0.05, 1 / 200
_HEADINGS = (
    "", "problems", "claims", *MISTAKES, "near claims that pass", "no verdict possible",
    "inconclusive of the rest", "coverage",
)  # fmt: skip


def _marks(seed: int, number: int) -> Marks:
    return mark(draw_problem(seed, number))


def _line(label: str, counts: Counter[str]) -> str:
    claims = counts["possible"] + counts["impossible"]
    cells = [
        label, counts["problems"], f"{claims:,}", *(counts[name] for name in MISTAKES),
        f"{counts['near claims that pass']} of {counts['near claims']:,}",
        f"{counts['impossible'] / claims:.1%}",
        f"{counts['inconclusive'] / max(counts['possible'], 1):.1%}",
        f"{counts['intervals that cover'] / max(counts['intervals'], 1):.1%}",
    ]  # fmt: skip
    return f"| {' | '.join(map(str, cells))} |"


@click.command(help=__doc__)
@click.option("--seed", default=0, show_default=True)
@click.option("--problems", default=200, show_default=True)
@click.option("--verbose", is_flag=True, help="Also list the true claims that are inconclusive.")
def main(seed: int, problems: int, verbose: bool) -> None:
    total: Counter[str] = Counter()
    by_trait: dict[str, Counter[str]] = defaultdict(Counter)
    tasks = (delayed(_marks)(seed, number) for number in range(problems))
    for number, marks in enumerate(Parallel(n_jobs=-1, return_as="generator")(tasks)):
        total += marks.counts
        for trait in draw_problem(seed, number).traits.items():
            by_trait[": ".join(trait)] += marks.counts
        for remark in marks.remarks:
            if verbose or ": inconclusive: " not in remark:
                click.echo(remark, err=True)
    click.echo(f"| {' | '.join(_HEADINGS)} |\n|{'---|' * len(_HEADINGS)}")
    for label, counts in (("all", total), *sorted(by_trait.items())):
        click.echo(_line(label, counts))
    click.echo(
        f"\n{total['sizes']:,} sizes and {total['intervals']:,} intervals were checked. "
        f"{total['levels with windows']:,} levels had windows."
    )
    others, ratios = max(total["other claims"], 1), max(total["ratios"], 1)
    click.echo(
        f"Of {total['other claims']:,} claims on sizes, shapes and ratios, "
        f"{total['other claims that are inconclusive'] / others:.1%} were inconclusive. "
        f"Of {total['ratios']} ratios, {total['ratios that cover'] / ratios:.1%} were covered."
    )
    is_shy = total["inconclusive"] > _MOST_INCONCLUSIVE * total["possible"]
    is_rash = total["near claims that pass"] > _MOST_NEAR_PASSES * total["near claims"]
    sys.exit(is_shy or is_rash or any(total[name] for name in MISTAKES))


if __name__ == "__main__":
    main()
