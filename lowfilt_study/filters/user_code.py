"""A user's class as plain data, so that a worker needs no file and no edit can go unnoticed."""

import ast
import contextlib
import hashlib
import importlib
import importlib.util
import linecache
import pickle
import sys
import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib.machinery import ModuleSpec
from importlib.resources.readers import FileReader
from pathlib import Path
from shutil import rmtree
from types import ModuleType, SimpleNamespace
from typing import Any

from lowfilt_study.filters.user_object import pickle_and_digest
from lowfilt_study.kernels.fingerprint import digest

# They travel with every batch.
DATA_BYTES = 16 * 2**20
# Those of every system, since the file may have been built on another.
_COMPILED = (".so", ".pyd")

# `sys.modules` is shared by all threads, and a Dask worker has several.
_ONE_AT_A_TIME = threading.RLock()
_FINDERS: dict[str, "_Finder"] = {}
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
    # The other files of its packages, by their paths from its folder. None if they are too large.
    data: Mapping[str, bytes] | None = field(default=None, compare=False, repr=False)
    # For each neighbour that cannot travel: why, and what to do.
    left_behind: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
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
            finder = _FINDERS.setdefault(self.digest, _Finder(self))
            hidden = {name: sys.modules.pop(name) for name in self.sources if name in sys.modules}
            sys.modules.update(finder.imported)
            sys.meta_path.insert(0, finder)
            try:
                yield getattr(importlib.import_module(self.module), self.name, None)
            except ImportError as error:
                for name, why in self.left_behind.items():
                    if error.name in (name, name.rpartition(".")[0]):
                        error.add_note(why)
                raise
            finally:
                sys.meta_path.remove(finder)
                finder.imported.update(
                    {name: sys.modules.pop(name) for name in self.sources if name in sys.modules}
                )
                sys.modules.update(hidden)


class _Finder:
    def __init__(self, code: UserClass) -> None:
        self._sources, self._data = code.sources, code.data
        self.imported: dict[str, ModuleType] = {}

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

    def get_resource_reader(self, name: str) -> FileReader:
        """For `importlib.resources`."""
        path = self._sources[name][0]
        package = name if path.endswith("__init__.py") else name.rpartition(".")[0]
        if not package:
            raise ImportError(
                f"{path} is in no package, and only a package's data files travel with a filter. "
                "Put them in a folder beside it with an __init__.py, and name that folder"
            )
        if self._data is None:
            raise ImportError(
                f"the data files of {Path(path).parent} and the filter's other packages are over "
                f"{DATA_BYTES >> 20} MiB, too much to travel with each batch. Open them by a path "
                "that every worker has, or install the package with pip"
            )
        inside = self._unpacked.joinpath(*package.split("."), "__init__.py")
        return FileReader(SimpleNamespace(path=inside))  # type: ignore[arg-type]

    @cached_property
    def _unpacked(self) -> Path:
        """Real files, since NumPy and most other readers want a path."""
        folder = Path(tempfile.mkdtemp(prefix="lowfilt-"))
        weakref.finalize(self, rmtree, folder, ignore_errors=True)
        for name, content in (self._data or {}).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        return folder


def from_file(file: Path, name: str) -> UserClass:
    """Reads the file and every neighbour that it may import. Nothing is run."""
    folder, sources, named = file.resolve().parent, {}, set()
    # A file that is named like a library must not hide that library.
    is_free = file.stem.isidentifier() and file.stem not in {*sys.modules, *sys.stdlib_module_names}
    module = file.stem if is_free else "lowfilt_user_filter"
    pending = {module: file.resolve()}
    while pending:
        own, path = pending.popitem()
        source = importlib.util.decode_source(path.read_bytes()) if path.is_file() else ""
        sources[own] = (str(path), source)
        named |= (imports := _imports(source) - {file.stem})
        for imported in imports:
            pending |= {n: p for n, p in _files_of(imported, folder).items() if n not in sources}
    packages = [top for top in named if top in sources and sources[top][0].endswith("__init__.py")]
    inside = [path for top in packages for path in (folder / top).rglob("*") if path.is_file()]
    beside = [path for top in named for path in folder.glob(f"{top}.*") if path.is_file()]
    compiled = {path for path in (*inside, *beside) if path.suffix in _COMPILED}
    reads_data = any(_reads_resources(source) for _, source in sources.values())
    data = _data_of({*inside} - compiled if reads_data else set(), folder)
    contents = [
        *sorted((own, source.encode()) for own, (_, source) in sources.items()),
        *(data or {}).items(),
        # One that is on Python's own path is imported from there.
        *((path.name, path.read_bytes()) for path in sorted(compiled)),
    ]
    hashes = [(own, hashlib.sha256(content).digest()) for own, content in contents]
    left_behind = _left_behind(folder, named - sources.keys(), compiled)
    return UserClass(name, digest(hashes, data is None), module, sources, data, left_behind)


def _data_of(files: set[Path], folder: Path) -> dict[str, bytes] | None:
    wanted = sorted(path for path in files if path.suffix not in (".py", ".pyc"))
    if sum(path.stat().st_size for path in wanted) > DATA_BYTES:
        return None
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in wanted}


def _left_behind(folder: Path, unread: set[str], compiled: set[Path]) -> dict[str, str]:
    bare = {
        top: f"{folder / top} holds no Python file, so it is no package. Give it an __init__.py."
        for top in unread
        if (folder / top).is_dir()
    }
    return bare | {
        ".".join([*path.relative_to(folder).parent.parts, path.name.partition(".")[0]]): (
            f"{path} is compiled, so it cannot travel with the filter: it fits one kind of "
            "machine, and Python cannot load it again after a change. Move it to a folder of its "
            "own, and put that on PYTHONPATH or install it with pip, on every machine."
        )
        for path in compiled
    }


def _reads_resources(source: str) -> bool:
    return "importlib" in source and "resources" in source


def _imports(source: str) -> set[str]:
    """Top-level names. Any short text counts too, where a function may take it for a name."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
    if "import_module" in source or "__import__" in source or _reads_resources(source):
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
        pickled, known_by = pickle_and_digest(given)
    # This process runs the class itself, and not a copy with copies of its globals.
    _GIVEN[key := f"{known_by}-{id(given)}"] = given
    return UserClass(given.__name__, known_by, key, pickled=pickled)
