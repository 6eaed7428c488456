"""What several commands share."""

from collections.abc import Iterable

import click

from lowfilt_study.errors import InputError

set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a key or a parameter of the spec, as in --set G=0.8 --set epsilon=[1e-2,1e-3].",
)
allow_python_option = click.option(
    "--allow-python", is_flag=True, help="Let the spec import and run the Python files it names."
)


def overrides(settings: Iterable[str], **numbers: int | str | None) -> dict[str, object]:
    changes: dict[str, object] = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: expected KEY=VALUE, such as --set horizon=20.")
        changes[key.strip()] = value
    return changes | {key: value for key, value in numbers.items() if value is not None}
