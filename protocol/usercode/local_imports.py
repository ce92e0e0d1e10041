"""The user's own modules: pinned as they were, and kept apart from other copies of them."""

import ast
import os
import sys
import sysconfig
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import decode_source, resolve_name, spec_from_file_location
from pathlib import Path
from pkgutil import iter_modules
from types import CodeType, ModuleType
from typing import NamedTuple

from protocol.errors import InputError

OURS = ("agent_client", "bandit_market", "market_server", "protocol")
FILE_MODULE = "_user_policy"  # the name under which the file that the user named is run
LINES = "__lines__"  # in the globals of pinned code: its source, by file and line
_STANDARD = sysconfig.get_path("stdlib") + os.sep
_BY_COMPUTED_NAME = {"import_module", "__import__"}
_TURN = threading.RLock()  # sys.modules and sys.path are the whole process's
_entered: list[tuple[int, "LocalImports"]] = []  # each with its thread


class NameTaken(InputError):
    """A module of the user's has the name of our package `protocol`."""


def is_installed(path: str) -> bool:
    """Whether a file or a folder is part of Python or of a library."""
    libraries = "site-packages" in path or "dist-packages" in path
    return libraries or (path + os.sep).startswith(_STANDARD)


def is_users(spec: ModuleSpec | None) -> bool:
    """Whether a module is Python source that the user may be working on."""
    if spec is None or spec.name.partition(".")[0] in OURS:
        return False
    if spec.origin:
        return spec.origin.endswith(".py") and not is_installed(spec.origin)
    folders = list(spec.submodule_search_locations or ())
    return bool(folders) and not any(map(is_installed, folders))


def users_modules(packages: Iterable[str] | None = None) -> dict[str, ModuleType]:
    """Those that are imported. A package with compiled parts cannot be had twice, so is not one."""
    families: dict[str, dict[str, ModuleType]] = {}
    for name, module in sys.modules.copy().items():
        families.setdefault(name.partition(".")[0], {})[name] = module
    found: dict[str, ModuleType] = {}
    for top in families.keys() & (families if packages is None else packages):
        if top.startswith("__") or not is_users(_spec(families[top].get(top))):
            continue
        origins = [str(spec.origin) for m in families[top].values() if (spec := _spec(m))]
        if not any(origin.endswith(tuple(EXTENSION_SUFFIXES)) for origin in origins):
            found |= families[top]
    return found


class Location(NamedTuple):
    """Where a module was found."""

    file: str | None  # None for a package without __init__.py
    folders: list[str] | None  # of its submodules, if it is a package


@dataclass
class Sources:
    """The user's files as they were read. Each is read once, so that an edit cannot reach a run."""

    files: dict[str, bytes] = field(default_factory=dict)  # by path
    modules: dict[str, Location] = field(default_factory=dict)  # by name
    data: dict[str, str] = field(default_factory=dict)  # the digests of data files, by path
    package: str = ""  # that holds the file that the user named
    complete: bool = False  # whether it was pinned, so that nothing more should be read

    def read(self, path: str) -> bytes:
        if path not in self.files:
            if self.complete:
                warnings.warn(
                    f"{Path(path).name} is found only during play, so it is read from the disk as"
                    " it is then, and lacks any value that you have set: import it at the top of"
                    " your file",
                    stacklevel=1,
                )
            self.files[path] = Path(path).read_bytes()
        return self.files[path]


class LocalImports:
    """Within `with`, imports act as they would in a new process that has `folder` on its path.

    What they load of the user's code stays in `modules`, and the process is left as it was.
    """

    def __init__(
        self, folder: Path | None = None, *, sources: Sources | None = None, hide: bool = True
    ) -> None:
        self.modules: dict[str, ModuleType] = {}
        self.sources = sources or Sources()
        self._folder = folder
        self._hide = hide  # whether to load anew what the process has already imported
        self._names: set[str] = set()  # whose entries in sys.modules are swapped
        self._hidden: dict[str, ModuleType] = {}
        self._path: list[str] | None = None
        self._working_folder: str | None = None  # if the code has changed it while it was loaded
        self._outer_folder: str | None = None

    def __enter__(self) -> "LocalImports":
        _TURN.acquire()
        _entered.append((threading.get_ident(), self))
        self._outer_path = sys.path
        for name in self._names:
            if name in sys.modules:
                self._hidden[name] = sys.modules.pop(name)
        sys.modules.update(self.modules)
        if self._path is None or self._working_folder:
            self._outer_folder = _working_folder()
        if self._working_folder:
            os.chdir(self._working_folder)
        if self._path is None:
            self._path = self._set_up()
        sys.path = self._path
        return self

    def __exit__(self, *_: object) -> None:
        for name in self._names:
            if name in sys.modules:
                self.modules[name] = sys.modules.pop(name)
        if self._hidden:
            sys.modules.update(self._hidden)
            self._hidden = {}
        self._path, sys.path = sys.path, self._outer_path
        if self._outer_folder:
            if (folder := _working_folder()) != self._outer_folder:
                self._working_folder = folder
                os.chdir(self._outer_folder)
            self._outer_folder = None
        _entered.pop()
        _TURN.release()

    def add(self, module: ModuleType) -> None:
        """Within `with`: make a module importable."""
        self._own(module.__name__)
        sys.modules[module.__name__] = module

    def enter_package(self) -> str:
        """Within `with`: make the package that holds the folder importable, and give its name."""
        if self._folder and not self.sources.complete:
            root = self._folder
            while root.name.isidentifier() and (root / "__init__.py").is_file():
                root = root.parent
            self.sources.package = ".".join(self._folder.relative_to(root).parts)
        if self._folder and (package := self.sources.package):
            root = self._folder.parents[package.count(".")]
            sys.path.insert(sys.path.index(str(self._folder)) + 1, str(root))
            self.set_aside([package.partition(".")[0]])
        return self.sources.package

    def execute(self, path: str, module: ModuleType) -> None:
        """Within `with`: run a file as a module, never from a .pyc, which may miss a quick edit."""
        source = self.sources.read(path)
        code = self._compile(source, path)
        lines = enumerate(decode_source(source).split("\n"), 1)
        vars(module)[LINES] = {(path, number): line.strip() for number, line in lines}
        exec(code, vars(module))

    def set_aside(self, packages: Iterable[str]) -> None:
        """Within `with`: have these packages imported anew, if they are the user's."""
        if self._hide and (cached := (set(packages) - self._names) & sys.modules.keys()):
            for name in users_modules(cached):
                self._own(name)

    def pin(self) -> Sources:
        """Within `with`: also read the modules that the loaded files may import later on."""
        sources, searched = self.sources, set[str]()
        while waiting := sources.files.keys() - searched:
            packages = {
                location.file: name if location.folders else name.rpartition(".")[0]
                for name, location in sources.modules.items()
            }
            for path in waiting:
                with suppress(SyntaxError, ValueError):  # that is for its importer to meet
                    tree = ast.parse(sources.files[path], path)
                    for name in self._may_import(tree, packages.get(path, sources.package)):
                        self._pin_module(name)
            searched |= waiting
        return sources

    def _may_import(self, tree: ast.Module, package: str) -> Iterator[str]:
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    module = resolve_name("." * node.level + (node.module or ""), package)
                    yield from (f"{module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Call):
                called = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
                if called not in _BY_COMPUTED_NAME:
                    continue
                match node.args:
                    case [ast.Constant(str(name)), *_] if not name.startswith("."):
                        yield name
                    case _:
                        yield from self._all_beside()

    def _all_beside(self) -> Iterator[str]:
        """Every module in the folder and in the packages found, where any of them may be meant."""
        places = [("", [str(self._folder)])] if self._folder else []
        places += [(f"{n}.", at.folders) for n, at in self.sources.modules.items() if at.folders]
        for prefix, folders in places:  # the list grows on the way
            for module in iter_modules(folders, prefix):
                yield module.name
                location = self.sources.modules.get(module.name)
                if location and location.folders:
                    places.append((f"{module.name}.", location.folders))

    def _pin_module(self, name: str) -> None:
        modules, parent = self.sources.modules, name.rpartition(".")[0]
        if name in modules or name.partition(".")[0] in sys.stdlib_module_names:
            return
        if parent:
            self._pin_module(parent)
            folders = modules[parent].folders if parent in modules else None
            # By its last part alone, or the search would want its parent to be imported.
            spec = PathFinder.find_spec(name.rpartition(".")[2], folders) if folders else None
        else:
            spec = _search(name, None)
        if spec and is_users(spec):
            with suppress(OSError):
                if spec.origin:
                    self.sources.read(spec.origin)
                modules[name] = _location(spec)

    def _compile(self, source: bytes, path: str) -> CodeType:
        tree = ast.parse(source, path)
        imported = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                imported.add(node.module)
        packages = {name.partition(".")[0] for name in imported}
        if "protocol" in packages and (theirs := self._own_protocol(imported)):
            raise NameTaken(f"rename {theirs}: `protocol` is part of bandit-market")
        self.set_aside(packages)
        return compile(tree, path, "exec", dont_inherit=True)

    def _own_protocol(self, imported: set[str]) -> Path | None:
        """The user's module of our package's name, if these imports can mean it."""
        if not self._folder:
            return None
        if (file := self._folder / "protocol.py").is_file() and "protocol" in imported:
            return file
        package = self._folder / "protocol"
        theirs = (package / "__init__.py").is_file() and not (package / "tickets.py").is_file()
        return package if theirs else None

    def _set_up(self) -> list[str]:
        if _Finder not in sys.meta_path:
            sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder)
        PathFinder.invalidate_caches()
        self.set_aside(self.sources.modules)
        if not self._folder:
            return list(sys.path)
        self.set_aside(module.name for module in iter_modules([str(self._folder)]))
        # The folder follows the libraries, so that it shadows none, and precedes the script's.
        given = os.environ.get("PYTHONPATH", "").split(os.pathsep)
        first = [each for each in sys.path if is_installed(str(each)) or (each and each in given)]
        return list(dict.fromkeys([*first, str(self._folder), *sys.path]))

    def _own(self, name: str) -> None:
        if name not in self._names and name in sys.modules:
            self._hidden[name] = sys.modules.pop(name)
        self._names.add(name)


class _Finder:
    """Finds the user's modules for the innermost `LocalImports`. At other times it does nothing."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not (latest := _entered[-1:]) or latest[0][0] != threading.get_ident():
            return None
        imports = latest[0][1]
        parent = name.rpartition(".")[0]
        if parent and parent not in imports._names and imports._hide:
            return None
        if name not in imports.sources.modules:
            if not (found := _search(name, path)) or not is_users(found):
                return None
            imports.sources.modules[name] = _location(found)
        imports._names.add(name)
        file, folders = imports.sources.modules[name]
        if file is None:
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = folders
            return spec
        loader = _Loader(name, file)
        return spec_from_file_location(
            name, file, loader=loader, submodule_search_locations=folders
        )


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        _entered[-1][1].execute(self.path, module)


def _search(name: str, path: Sequence[str] | None) -> ModuleSpec | None:
    """As `import` searches, so that a package that is installed as editable is found too."""
    for finder in sys.meta_path[sys.meta_path.index(_Finder) + 1 :]:
        if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path)):
            return spec
    return None


def _working_folder() -> str | None:
    """None if it has been deleted."""
    with suppress(OSError):
        return str(Path.cwd())
    return None


def _location(spec: ModuleSpec) -> Location:
    folders = spec.submodule_search_locations
    return Location(spec.origin, None if folders is None else list(folders))


def _spec(module: object) -> ModuleSpec | None:
    """Without waking a module that loads lazily."""
    if not isinstance(module, ModuleType):
        return None
    spec: ModuleSpec | None = object.__getattribute__(module, "__dict__").get("__spec__")
    return spec
