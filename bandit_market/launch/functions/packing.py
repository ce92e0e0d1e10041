"""From a function, a partial or a class to its text and its bytes."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any

from agent_client.runtime.blame import describe_exception
from agent_client.runtime.callables import name_of, unpack
from agent_client.runtime.neighbours import Neighbours, is_installed
from agent_client.runtime.pickled import wrap
from bandit_market.launch.functions.baggage import Inspector, variables
from bandit_market.launch.functions.fingerprint import Fingerprinter
from bandit_market.launch.functions.pickling import Pickler
from protocol.errors import InputError

MARK = "#"  # between a function's label and its fingerprint


def pack(policy: Callable[..., Any]) -> tuple[str, bytes]:
    """The text is the same exactly when the code and the values that it carries are."""
    function, keywords = unpack(policy)
    shown = [f"{key.rstrip('_')}={_brief(value)}" for key, value in keywords.items()]
    label = name_of(policy) + f":{','.join(shown)}" * bool(shown)
    with Neighbours(hide=False):  # what must be imported for the journey is then forgotten
        pickler, content = _pickle(policy)
        fingerprint = Fingerprinter(pickler.names, pickler.imports).pickle(policy)
    spec = label + MARK + hashlib.sha256(fingerprint).hexdigest()[:12]
    return spec, wrap(label, _folder(function), content)


def _pickle(policy: Any) -> tuple[Pickler, bytes]:
    """A module gives the attributes that some code names, and those may name more."""
    names: set[str] = set()
    imports: set[str] = set()
    while True:
        pickler = Pickler(names, imports)
        try:
            content = pickler.pickle(policy)
        except Exception as error:
            _inspect(policy, pickler)
            cause = describe_exception(error)
            raise InputError(f"{name_of(policy)} cannot be sent to an agent: {cause}") from error
        if (pickler.names, pickler.imports) == (names, imports):
            _inspect(policy, pickler)
            return pickler, content
        names, imports = pickler.names, pickler.imports


def _inspect(policy: Any, pickler: Pickler) -> None:
    inspector = Inspector()
    for name, value in _carried(policy, pickler):
        if objection := inspector.objection(value):
            raise InputError(f"{name_of(policy)} is refused: {name} {objection}")


def _carried(policy: Any, pickler: Pickler) -> Iterator[tuple[str, Any]]:
    for holder in pickler.met:
        if isinstance(holder, ModuleType):
            for name, value in pickler.attributes(holder).items():
                yield f"`{holder.__name__}.{name}`", value
        else:
            yield from variables(holder)
    if not inspect.isfunction(policy) and not inspect.isclass(policy):
        yield from variables(policy)
        yield "it", policy


def _brief(value: Any) -> str:
    plain = value is None or isinstance(value, Number | str | tuple | list)
    text = str(value) if plain else getattr(value, "__name__", "…")
    return text if len(text) <= 24 and text.isprintable() and " at 0x" not in text else "…"


def _folder(function: Any) -> str | None:
    """Where to look for a module whose name the function works out as it plays."""
    module = sys.modules.get(str(getattr(function, "__module__", "")).partition(".")[0])
    if not (file := getattr(module, "__file__", None)):
        return str(Path.cwd())
    folder = Path(file).resolve().parents[hasattr(module, "__path__")]
    return None if is_installed(file) else str(folder)
