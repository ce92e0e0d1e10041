"""A function of the user's, pinned as it was when a command started. All loading is done here."""

import ast
import base64
import hashlib
import json
import re
import sys
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from protocol.errors import InputError, RunError
from protocol.usercode.data_files import digest_of, noting_data_files
from protocol.usercode.inspection import name_of, without_partials
from protocol.usercode.local_imports import FILE_MODULE, LocalImports, Location, NameTaken, Sources
from protocol.usercode.naming import Address, parameters, plain_values, read_settings, signature_of
from protocol.usercode.tracebacks import describe_definition, describe_exception

FORMAT = 1  # of pinned files
_PICKLED = re.compile(r"(.*)#([0-9a-f]{12})", re.DOTALL)  # a function's label and fingerprint
_loading: ContextVar[tuple[Path, ...]] = ContextVar("loading", default=())

# Finds a function by its name alone, with these imports.
Find = Callable[[str, LocalImports], Any]


class RunsItself(InputError):
    """Loading a file would start the run again."""


class NoSuchFile(InputError):
    """The file of a function is missing."""


class Loaded(NamedTuple):
    function: Any
    name: str
    settings: str  # `key=value,key=value`, still to be read
    imports: LocalImports  # enter them to call it


@dataclass(frozen=True)
class UserCode:
    """It is plain data, so it can be saved or sent. Only `pinned` and `load` run any of it."""

    address: str  # `/folder/file.py:function:key=value`, or `label#fingerprint` if it is pickled
    fingerprint: str = ""  # of the content; empty until it is pinned
    content: bytes | None = field(default=None, repr=False, compare=False)  # files, or a pickle
    parameters: Mapping[str, Any] = field(default_factory=dict, compare=False)  # plain values

    @classmethod
    def of(
        cls,
        given: "str | Callable[..., Any] | UserCode",
        base: Path = Path(),
        values: Mapping[str, Any] | None = None,
    ) -> "UserCode":
        """From text, whose file is found from `base`, or from a function. `values` are parameters.

        A function is pinned at once, and a file by `pinned`.
        """
        if callable(given):
            return cls.pickled(with_values(given, values or {}))
        if isinstance(given, UserCode) and not values:
            return given
        if isinstance(given, UserCode) and is_pickled(given.address):
            function, _, _, imports = given.load()
            with imports:
                return cls.of(function, base, values)
        if isinstance(given, UserCode):
            address = Address.parse(given.address).with_values(values or {})
            return replace(given, address=str(address))
        if is_pickled(given):
            return cls.stored(given, None)
        return cls(str(Address.parse(given).anchored(base).with_values(values or {})))

    @classmethod
    def pickled(cls, function: Callable[..., Any], inspect: Any = None) -> "UserCode":
        from protocol.usercode.saved_functions import dump_function  # slow to import

        label = _label_of(function)
        content, fingerprint = dump_function(function, label, inspect)
        return cls(f"{label}#{fingerprint}", fingerprint, content)

    @classmethod
    def stored(cls, address: str, content: bytes | None) -> "UserCode":
        """As a journal has it, or an agent is given it."""
        if is_pickled(address):
            return cls(address, address.rpartition("#")[2], content)
        return cls(address, json.loads(content).get("fingerprint", "") if content else "", content)

    @classmethod
    def from_data(cls, data: Any, base: Path = Path()) -> "UserCode":
        """From what `as_data` gave."""
        match data:
            case str():
                return cls.of(data, base)
            case {"function": str(address), "pickle": str(text)} if is_pickled(address):
                try:
                    return cls.stored(address, base64.b64decode(text, validate=True))
                except ValueError:
                    raise InputError(f"the saved function {address} is damaged") from None
        raise InputError(f"a function is written as file.py:function, not as {data!r:.60}")

    def as_data(self) -> str | dict[str, str]:
        """For JSON: a file by its text, so that it is read again, and a pickle whole."""
        if self.content and is_pickled(self.address):
            return {"function": self.address, "pickle": base64.b64encode(self.content).decode()}
        return self.address

    def __str__(self) -> str:
        """Its text without folders or fingerprint."""
        if is_pickled(self.address):
            return self.address.rpartition("#")[0]
        if self.file is None:
            return self.address
        return str(replace(Address.parse(self.address), file=Path(self.file.name)))

    @property
    def identity(self) -> str:
        """Equal for equal code and parameters, whatever folder holds it."""
        return f"{self}#{self.fingerprint}"

    @property
    def file(self) -> Path | None:
        if is_pickled(self.address) or self.address.startswith("exec:"):
            return None
        return Address.parse(self.address).file

    @property
    def source(self) -> bytes:
        """Of its own file, as it was pinned. Empty if it has none."""
        if self.file is None or self.content is None:
            return b""
        return _read_sources(self.content).files[str(self.file)]

    def pinned(self, find: Find | None = None) -> "tuple[UserCode, Loaded]":
        """With its file and the user's modules that this imports, and the copy that was loaded."""
        if self.content is not None:
            return self, self.load(find)
        with noting_data_files() as data:
            loaded = self.load(find)
        with loaded.imports:
            sources = loaded.imports.pin()
        sources.data = {path: digest for path, digest in data.items() if path not in sources.files}
        fingerprint = _fingerprint(sources)
        return replace(self, fingerprint=fingerprint, content=_write(sources, fingerprint)), loaded

    def changed_data_files(self) -> list[str]:
        """Those that differ from when it was pinned. They are too large to be copied."""
        if self.content is None or is_pickled(self.address):
            return []
        data = _read_sources(self.content).data
        return [path for path, digest in data.items() if digest_of(path) not in (digest, None)]

    def as_it_is_now(self) -> "UserCode":
        """To be pinned again, if its file is still there."""
        if self.file is not None and self.file.is_file():
            return UserCode(self.address)
        return self

    def load(self, find: Find | None = None) -> Loaded:
        """A new copy, which shares no variables with any other."""
        if is_pickled(self.address):
            from protocol.usercode.saved_functions import load_function

            if self.content is None:
                raise InputError(f"only the name of {self} was saved: give the function again")
            function, imports = load_function(self.content)
            return Loaded(function, str(self).partition(":")[0], "", imports)
        address = Address.parse(self.address)
        sources = _read_sources(self.content) if self.content else None
        if address.file:
            path = address.file if sources else address.file.resolve()
            imports = LocalImports(path.parent, sources=sources)
            function = _from_file(path, address.name, imports)
        elif find:
            with LocalImports(sources=sources) as imports:
                function = find(address.name, imports)
        else:
            raise InputError(f"a function is written as file.py:function, not as {self.address!r}")
        return Loaded(function, address.name, address.settings, imports)


class UserFunction:
    """A function of one argument on the market's side, whose mistakes name the user's line."""

    def __init__(self, code: UserCode) -> None:
        code, (function, self.name, settings, self.imports) = code.pinned()
        try:
            keywords = read_settings(self.name, function, settings)
            signature_of(function).bind("first", **keywords)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            what = f"{self.name} cannot be called with one argument and its parameters: {error}"
            raise InputError(describe_definition(function, what)) from None
        self.function = partial(function, **keywords) if keywords else function
        self.code = replace(code, parameters=plain_values(function, keywords))

    def __call__(self, argument: Any) -> Any:
        """Call it within `with self.imports`."""
        try:
            return self.function(argument)
        except (Exception, SystemExit) as error:
            raise RunError(describe_exception(error)) from error

    def mistake(self, what: str) -> str:
        """Words for a wrong return, placed at the function."""
        return describe_definition(self.function, f"{self.name} {what}")


def pin_function(code: UserCode) -> UserCode:
    """Pin a function of the market's side, and check that it can be called."""
    return UserFunction(code).code


def parameter_names(given: str | Callable[..., Any] | UserCode) -> list[str]:
    """Those after the first, as users type them. This loads the function."""
    function = given if callable(given) else UserCode.of(given).load().function
    named = parameters(function).items()
    return [name for name, parameter in named if parameter.kind is not parameter.VAR_KEYWORD]


def is_function(given: object) -> bool:
    """Whether the user gave a function of their own where a name may stand."""
    if isinstance(given, str):
        return bool(re.search(r"\.py(:|$)", given)) or is_pickled(given)
    return callable(given) or isinstance(given, UserCode)


def is_pickled(address: str) -> bool:
    return bool(_PICKLED.fullmatch(address))


def with_values(function: Callable[..., Any], values: Mapping[str, Any]) -> Callable[..., Any]:
    """The function with more parameters, which are named as users type them."""
    if not values:
        return function
    known = parameters(function)
    takes_any = any(each.kind is each.VAR_KEYWORD for each in known.values())
    keywords = {}
    for key, value in values.items():
        if parameter := known.get(key.rstrip("_")):
            keywords[parameter.name] = value
        elif takes_any:
            keywords[key] = value
        else:
            options = ", ".join(known) or "none"
            raise InputError(f"{name_of(function)} has no parameter {key!r}; it has {options}")
    return partial(function, **keywords)


def refuse_second_start(file: Path | None = None) -> None:
    """Stop a script that is being loaded for its own run, or a `file` that loads itself."""
    script = getattr(sys.modules.get("__main__"), "__file__", None)
    for path in _loading.get():
        if path == file or (script and path == Path(script).resolve()):
            raise RunsItself(
                f"{path.name} starts a run when it is loaded: pass the function itself,"
                ' or put the run under `if __name__ == "__main__":`'
            )


def _label_of(function: Any) -> str:
    keywords = without_partials(function)[2]
    shown = ",".join(f"{key.rstrip('_')}={_brief(value)}" for key, value in keywords.items())
    return f"{name_of(function)}:{shown}" if shown else name_of(function)


def _brief(value: Any) -> str:
    plain = value is None or isinstance(value, Number | str | tuple | list)
    text = str(value) if plain else getattr(value, "__name__", "…")
    return text if len(text) <= 24 and text.isprintable() and " at 0x" not in text else "…"


def _from_file(path: Path, name: str, imports: LocalImports) -> Any:
    if str(path) not in imports.sources.files and not path.is_file():
        raise NoSuchFile(f"there is no file {path}")
    refuse_second_start(path)
    module = ModuleType(FILE_MODULE)
    module.__file__ = str(path)
    token = _loading.set((*_loading.get(), path))
    try:
        with imports, redirect_stdout(sys.stderr):  # a print in the file must not spoil --json
            imports.add(module)
            module.__package__ = imports.enter_package()
            imports.execute(str(path), module)
    except (RunsItself, NameTaken):
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {path}: {describe_exception(error)}") from error
    finally:
        _loading.reset(token)
    if not callable(function := vars(module).get(name)):
        raise InputError(f"{path} has no function {name!r}")
    return function


def _write(sources: Sources, fingerprint: str) -> bytes:
    saved = {
        "format": FORMAT,
        "fingerprint": fingerprint,
        "files": {path: source.decode("latin-1") for path, source in sources.files.items()},
        "modules": sources.modules,
        "data": sources.data,
        "package": sources.package,
    }
    return json.dumps(saved).encode()


def _read_sources(content: bytes) -> Sources:
    saved = json.loads(content)
    if saved["format"] > FORMAT:
        raise InputError("this code was saved by a later bandit-market: upgrade to play it")
    return Sources(
        files={path: text.encode("latin-1") for path, text in saved["files"].items()},
        modules={name: Location(*location) for name, location in saved["modules"].items()},
        data=saved.get("data", {}),
        package=saved.get("package", ""),
        complete=True,
    )


def _fingerprint(sources: Sources) -> str:
    """It depends neither on the folder that holds the files, nor on comments and layout."""
    names = {location.file: name for name, location in sources.modules.items()}
    digests = sorted(
        (names.get(path, ""), hashlib.sha256(_without_comments(source)).hexdigest())
        for path, source in sources.files.items()
    )
    digests += sorted((Path(path).name, digest) for path, digest in sources.data.items())
    return hashlib.sha256(json.dumps(digests).encode()).hexdigest()[:12]


def _without_comments(source: bytes) -> bytes:
    try:
        return ast.unparse(ast.parse(source)).encode(errors="backslashreplace")
    except (SyntaxError, ValueError, RecursionError):  # a module that may never be imported
        return source
