"""Recognising a function again, in another session or on other lines of its file."""

import marshal
from types import CodeType, FunctionType
from typing import Any

from bandit_market.launch.functions.pickling import MARSHAL, Call, Later, Pickler


class Fingerprinter(Pickler):
    """Writes what cannot be loaded, and is the same wherever and whenever the code was typed."""

    def __init__(self, names: set[str], imports: set[str]) -> None:
        super().__init__(names, imports)
        self._texts: dict[str, str] = {}

    def persistent_id(self, value: Any) -> Any:
        if type(value) is str:  # pickle tells equal texts apart by their address
            return self._texts.setdefault(value, value)
        return sorted(value, key=repr) if type(value) in (set, frozenset) else None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Later):
            return list, ()
        if isinstance(value, CodeType):
            bare = value.replace(co_filename="", co_firstlineno=1, co_linetable=b"", co_consts=())
            return list, (marshal.dumps(bare, MARSHAL), value.co_consts)
        reduced = super().reducer_override(value)
        if isinstance(value, FunctionType) and reduced is not NotImplemented:
            reduced[2][1].pop("_cloudpickle_submodules", None)  # those that happen to be imported
        return reduced

    def _module(self, namespace: dict[str, Any]) -> Call:
        self._namespaces.setdefault(id(namespace), (Call(dict), {}))
        return super()._module(namespace)
