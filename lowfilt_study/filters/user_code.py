"""A user's class as plain data, so that a worker needs no file and no edit can go unnoticed."""

import ast
import contextlib
import hashlib
import importlib
import importlib.util
import linecache
import pickle
import sys
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from lowfilt_study.filters.user_object import pickle_and_digest

# `sys.modules` is shared by all threads, and a Dask worker has several.
_ONE_AT_A_TIME = threading.RLock()
# By digest: the modules that have been imported.
_MODULES: dict[str, dict[str, ModuleType]] = {}
_GIVEN: dict[str, type] = {}


@dataclass(frozen=True)
class UserClass:
    """Equal if their code is."""

    name: str
    digest: str
    # Where the class is found: its file's module, or an object's key in `_GIVEN`.
    module: str = field(default="", compare=False, repr=False)
    # The path and source of that module and of its neighbours.
    sources: Mapping[str, tuple[str, str]] = field(default_factory=dict, compare=False, repr=False)
    pickled: bytes = field(default=b"", compare=False, repr=False)

    @contextlib.contextmanager
    def loaded(self) -> Iterator[Any]:
        """The class, or None if its file lacks it. Its neighbours can be imported meanwhile.

        Outside this block they cannot, so two filters may each have a `helpers.py`.
        """
        with _ONE_AT_A_TIME:
            if self.pickled:
                if self.module not in _GIVEN:
                    _GIVEN[self.module] = pickle.loads(self.pickled)
                yield _GIVEN[self.module]
                return
            own, finder = _MODULES.setdefault(self.digest, {}), _Finder(self.sources)
            hidden = {name: sys.modules.pop(name) for name in self.sources if name in sys.modules}
            sys.modules.update(own)
            sys.meta_path.insert(0, finder)
            try:
                yield getattr(importlib.import_module(self.module), self.name, None)
            finally:
                sys.meta_path.remove(finder)
                own.update(
                    {name: sys.modules.pop(name) for name in self.sources if name in sys.modules}
                )
                sys.modules.update(hidden)


class _Finder:
    def __init__(self, sources: Mapping[str, tuple[str, str]]) -> None:
        self._sources = sources

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        if name not in self._sources:
            return None
        path = self._sources[name][0]
        spec = ModuleSpec(name, self, origin=path, is_package=path.endswith("__init__.py"))  # type: ignore[arg-type]
        spec.has_location = True
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        path, source = self._sources[module.__name__]
        # Without a time, this entry is never checked against the disk.
        linecache.cache[path] = (len(source), None, source.splitlines(keepends=True), path)
        exec(compile(source, path, "exec", dont_inherit=True), module.__dict__)


def _hashed(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def from_file(file: Path, name: str) -> UserClass:
    """Reads the file and every neighbour that it may import. Nothing is run."""
    folder, sources = file.resolve().parent, {}
    # A file that is named like a library must not hide that library.
    is_free = file.stem.isidentifier() and file.stem not in {*sys.modules, *sys.stdlib_module_names}
    module = file.stem if is_free else "lowfilt_user_filter"
    pending = {module: file.resolve()}
    while pending:
        own, path = pending.popitem()
        source = importlib.util.decode_source(path.read_bytes()) if path.is_file() else ""
        sources[own] = (str(path), source)
        for imported in _imports(source) - {file.stem}:
            pending |= {n: p for n, p in _files_of(imported, folder).items() if n not in sources}
    code = sorted((own, source) for own, (_, source) in sources.items())
    return UserClass(name, _hashed(repr(code).encode()), module, sources)


def _imports(source: str) -> set[str]:
    """Top-level names. Any short text counts too, for it may be given to `import_module`."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
    if "import_module" in source or "__import__" in source:
        names += [
            n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)
        ]
    return {top for name in names if (top := name.partition(".")[0]).isidentifier()}


def _files_of(name: str, folder: Path) -> dict[str, Path]:
    """The modules of a neighbour, which may be a whole package."""
    if (folder / f"{name}.py").is_file():
        return {name: folder / f"{name}.py"}
    package = folder / name
    is_own = (package / "__init__.py").is_file() or (package.is_dir() and not _is_installed(name))
    if not is_own or name == __name__.partition(".")[0]:
        return {}
    files: dict[str, Path] = {}
    for path in sorted(package.rglob("*.py")):
        parts = path.relative_to(folder).with_suffix("").parts
        files |= {
            ".".join(parts[:n]): folder.joinpath(*parts[:n], "__init__.py")
            for n in range(1, len(parts))
        }
        if parts[-1] != "__init__":
            files[".".join(parts)] = path
    return files


def _is_installed(name: str) -> bool:
    with contextlib.suppress(ImportError, ValueError):
        found = importlib.util.find_spec(name)
        return found is not None and found.origin is not None
    return False


def from_object(given: type) -> UserClass:
    with _ONE_AT_A_TIME:
        pickled, digest = pickle_and_digest(given)
    # This process runs the class itself, and not a copy with copies of its globals.
    _GIVEN[key := f"{digest}-{id(given)}"] = given
    return UserClass(given.__name__, digest, key, pickled=pickled)
