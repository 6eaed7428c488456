"""The commands on tables of measurements: track and simulate."""

import shlex
from pathlib import Path
from typing import Any

import click

from lowfilt_study.cli.options import overrides, set_option

_FILE = click.Path(path_type=Path, readable=False)
_out = click.option(
    "--out", type=_FILE, metavar="FILE", help="Write the CSV here. Default: standard output.",
    callback=lambda _, __, path: None if path == Path("-") else path,
)  # fmt: skip


class _TakesLists(click.Command):
    """Reads `--value a b` as `--value a --value b`, and likewise --noise-std."""

    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        options = [each for each in self.params if isinstance(each, click.Option)]
        with_value = {name for option in options if not option.is_flag for name in option.opts}
        # The option that each word after a first value would continue, by position.
        continued: dict[int, str] = {}
        option, is_value, arguments = "", False, 0
        for position, word in enumerate(args):
            if is_value:
                is_value = False
            elif word == "--":
                arguments += len(args) - position - 1
                break
            elif word.startswith("-") and word != "-":
                option, is_value = word.partition("=")[0], word in with_value
            elif option in ("--value", "--noise-std"):
                continued[position] = option
            else:
                arguments += 1
        # SPEC and DATA may come last, straight after a list.
        for _ in range(min(len(self.params) - len(options) - arguments, len(continued))):
            continued.popitem()
        words = [
            f"{continued[i]}={word}" if i in continued else word for i, word in enumerate(args)
        ]
        return super().parse_args(context, words)


@click.command(cls=_TakesLists)
@click.argument("spec")
@click.argument("data")
@click.option(
    "--value", "values", metavar="COLUMN...", multiple=True, required=True,
    help="The measured columns, one for each of the model's observations.",
)  # fmt: skip
@click.option("--time", metavar="COLUMN", help="The column of times. Default: time.")
@click.option(
    "--noise-std", type=float, metavar="S...", multiple=True,
    help="One measurement's standard deviation, for all columns or each. Default: estimated.",
)  # fmt: skip
@click.option(
    "--filter", "name", metavar="NAME",
    help="A filter of the spec, or a kind such as ekf. Default: the spec's first.",
)  # fmt: skip
@_out
@click.option("--plot", type=_FILE, metavar="FILE", help="Draw the estimates: .png, .pdf or .svg.")
@set_option
@click.option("--encoding", metavar="CODEC", help="The table's encoding, such as cp1251.")
@click.option("--delimiter", metavar="CHAR", help="A character, or comma, semicolon, tab or space.")
@click.option("--decimal", metavar="point|comma", help="The decimal mark.")
@click.option("--date-order", metavar="dmy|mdy|ymd", help="How to read 01/02/03.")
@click.option("--time-format", metavar="FORMAT", help="A strptime format, seconds, or excel.")
@click.option("--missing", metavar="TEXT", multiple=True, help="Also means no measurement.")
@click.option("--sort", is_flag=True, help="Put the rows in order of time.")
def track(
    spec: str, data: str, values: tuple[str, ...], time: str | None, noise_std: tuple[float, ...],
    name: str | None, out: Path | None, plot: Path | None, settings: tuple[str, ...],
    **dialect: Any,
) -> None:  # fmt: skip
    """Filter recorded measurements.

    DATA is a table with a header, or - for standard input. The result is CSV: time, each state,
    and each state's standard deviation. Standard error says whether the model fits.
    """
    from lowfilt_study.api.tracks import Track
    from lowfilt_study.spec import load_spec
    from lowfilt_study.tables import Dialect, read_table
    from lowfilt_study.tracking import output
    from lowfilt_study.tracking.tracker import Tracker

    output.check_destinations({"--out": out, "--plot": plot}, [spec, data])
    if plot:
        from lowfilt_study.tracking.plot import as_picture, picture_format

        form = picture_format(plot)
    tracker = Tracker(load_spec(spec, overrides(settings)), len(values), noise_std or None, name)
    found = Track(
        tracker.run(read_table(data, values=values, time=time, dialect=Dialect(**dialect)))
    )
    # First, so that it is still seen when a reader such as `head` closes the pipe.
    click.echo(found.summary, err=True)
    if plot:
        output.write([as_picture(found.figure(), form)], plot)
    output.write(output.csv_blocks(found.estimates), out)


@click.command()
@click.argument("spec")
@click.option("--epsilon", type=float, metavar="E", help="The noise. Default: the spec's largest.")
@click.option(
    "--step", type=float, metavar="DT", help="Between rows. Default: a tenth of the study's step."
)
@click.option("--seed", type=int, metavar="N", help="The seed, in place of the spec's.")
@set_option
@_out
def simulate(spec: str, settings: tuple[str, ...], out: Path | None, **options: Any) -> None:
    """Write one path with its measurements, in the form that track reads.

    The result is CSV: time, the measurements, and the true states.
    """
    from lowfilt_study.report.terminal import printable
    from lowfilt_study.spec import load_spec
    from lowfilt_study.tracking import output
    from lowfilt_study.tracking.simulation import simulate_path

    output.check_destinations({"--out": out}, [spec])
    path = simulate_path(load_spec(spec, overrides(settings)), **options)
    noises = [f"{std:.6g}" for std in path.noise_std]
    command = [
        "lowfilt", "track", spec, str(out or "-"), "--value", *path.measured,
        "--noise-std", *noises, *(word for each in settings for word in ("--set", each)),
    ]  # fmt: skip
    level = f" at eps = {path.epsilon:g}" if path.epsilon else ""
    for line in (
        f"{len(path.table)} rows, {path.step:g} apart{level}. The noise's standard deviation is "
        f"{', '.join(noises)}. To filter them:",
        f"  {shlex.join(command)}",
    ):
        click.echo(printable(line), err=True)
    output.write(output.csv_blocks(path.table), out)
