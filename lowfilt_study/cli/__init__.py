"""The `lowfilt` command. Each subcommand imports what it needs only when it is called."""

import sys
from typing import Any

import click

from lowfilt_study.cli import interrupt, results, specs, studies, tracks
from lowfilt_study.errors import LowfiltError
from lowfilt_study.version import __version__


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except LowfiltError as error:
            click.echo(f"error: {error}", err=True)
            context.exit(error.exit_status)
        except MemoryError:
            click.echo("error: out of memory. Use fewer paths, particles or workers.", err=True)
            context.exit(3)
        except KeyboardInterrupt:
            interrupt.announce()
            context.exit(interrupt.STATUS)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="lowfilt")
def commands() -> None:
    """Measure how fast a filter's error falls with the noise, and judge claims about it.

    \b
    To begin:  lowfilt example van_der_pol > study.yaml
               lowfilt run study.yaml

    Exit status: 0 done, 1 a check failed, 2 bad input, 3 the run could not finish, 130 interrupted.
    """


for _command in (
    studies.run, studies.explain, results.slopes, results.report, results.cache, specs.example,
    specs.schema, tracks.track, tracks.simulate,
):  # fmt: skip
    commands.add_command(_command)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A file redirected on Windows, or under LANG=C, could not hold an ε otherwise.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    interrupt.watch()
    commands(prog_name="lowfilt")
