"""The commands that help to write a spec: example and schema."""

import difflib
import json
import re
from pathlib import Path

import click

from lowfilt_study.cli.streams import show
from lowfilt_study.errors import InputError


def _examples() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel carries the checkout's configs/ inside the package.
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "configs"
    files = sorted([*folder.glob("*.yaml"), *folder.glob("*.py")])
    return {file.name.removesuffix(".yaml"): file for file in files}


@click.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """List the shipped specs and the Python files that they name, or print one."""
    examples = _examples()
    if name is None:
        for stem, file in examples.items():
            about = re.search(
                r'^(?:description: *"?|""")([^"\n]*)', file.read_text("utf-8"), re.MULTILINE
            )
            show(f"{stem:<{max(map(len, examples))}}  {about[1] if about else ''}")
    elif chosen := examples.get(name.removesuffix(".yaml")):
        show(chosen.read_text("utf-8"), end="")
    else:
        close = "".join(f" Did you mean {c}?" for c in difflib.get_close_matches(name, examples, 1))
        raise InputError(f"there is no example {name!r}.{close} `lowfilt example` lists them.")


@click.command()
def schema() -> None:
    """Print the spec's JSON Schema, for completion in an editor."""
    from lowfilt_study.spec import json_schema

    show(json.dumps(json_schema(), indent=2, ensure_ascii=False))
