"""A policy's own modules, kept apart from those of other policies and of the user's script."""

import ast
import os
import sys
import sysconfig
import threading
from collections.abc import Iterable, Sequence
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from pkgutil import iter_modules
from types import CodeType, ModuleType

from protocol.errors import InputError

OURS = ("agent_client", "bandit_market", "market_server", "protocol")
_STANDARD = sysconfig.get_path("stdlib") + os.sep
_TURN = threading.RLock()  # sys.modules and sys.path are the whole process's
_entered: list[tuple[int, "Neighbours"]] = []  # each with its thread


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


class Neighbours:
    """Within `with`, imports act as they would in a new process that has `folder` on its path.

    What they load of the user's code stays in `modules`, and the process is left as it was.
    """

    def __init__(self, folder: Path | None = None, *, hide: bool = True) -> None:
        self.modules: dict[str, ModuleType] = {}
        self._folder, self._hide = folder, hide
        self._names: set[str] = set()  # whose entries in sys.modules are swapped
        self._hidden: dict[str, ModuleType] = {}
        self._path: list[str] | None = None

    def __enter__(self) -> "Neighbours":
        _TURN.acquire()
        _entered.append((threading.get_ident(), self))
        self._outer_path = sys.path
        self._hidden = {n: sys.modules.pop(n) for n in self._names if n in sys.modules}
        sys.modules.update(self.modules)
        if self._path is None:
            self._path = self._set_up()
        sys.path = self._path
        return self

    def __exit__(self, *_: object) -> None:
        self.modules = {n: sys.modules.pop(n) for n in self._names if n in sys.modules}
        sys.modules.update(self._hidden)
        self._path, sys.path = sys.path, self._outer_path
        _entered.pop()
        _TURN.release()

    def add(self, module: ModuleType) -> None:
        """Within `with`: make a module importable."""
        self._own(module.__name__)
        sys.modules[module.__name__] = module

    def compile(self, path: str) -> CodeType:
        """Within `with`. Never from a .pyc, which misses an edit within the same second."""
        tree = ast.parse(Path(path).read_bytes(), path)
        imported = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                imported.add(node.module)
        packages = {name.partition(".")[0] for name in imported}
        if "protocol" in packages and (theirs := self._own_protocol(imported)):
            raise NameTaken(f"rename {theirs}: `protocol` is part of bandit-market")
        self._set_aside(packages)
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
        if not self._folder:
            return list(sys.path)
        self._set_aside(module.name for module in iter_modules([str(self._folder)]))
        # The folder follows the libraries, so that it shadows none, and precedes the script's.
        given = os.environ.get("PYTHONPATH", "").split(os.pathsep)
        first = [each for each in sys.path if is_installed(str(each)) or (each and each in given)]
        return list(dict.fromkeys([*first, str(self._folder), *sys.path]))

    def _set_aside(self, packages: Iterable[str]) -> None:
        if self._hide and (cached := (set(packages) - self._names) & sys.modules.keys()):
            for name in users_modules(cached):
                self._own(name)

    def _own(self, name: str) -> None:
        if name not in self._names and name in sys.modules:
            self._hidden[name] = sys.modules.pop(name)
        self._names.add(name)


class _Finder:
    """Notes the user's modules that a policy imports. At other times it does nothing."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not (latest := _entered[-1:]) or latest[0][0] != threading.get_ident():
            return None
        neighbours = latest[0][1]
        parent = name.rpartition(".")[0]
        if parent and parent not in neighbours._names and neighbours._hide:
            return None
        if not (spec := PathFinder.find_spec(name, path, target)) or not is_users(spec):
            return None
        neighbours._names.add(name)
        if spec.origin:
            spec.loader = _Loader(name, spec.origin)
        return spec


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return _entered[-1][1].compile(self.path)


def _spec(module: object) -> ModuleSpec | None:
    """Without waking a module that loads lazily."""
    if not isinstance(module, ModuleType):
        return None
    spec: ModuleSpec | None = object.__getattribute__(module, "__dict__").get("__spec__")
    return spec
