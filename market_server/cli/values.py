"""The kinds of value that options take, read as people type them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from market_server.files.values import as_path, whole
from market_server.markets.names import one_of
from protocol.errors import InputError


class Whole(click.ParamType[int]):
    """100000, 1e5, 100,000 or 100k."""

    name = "integer"

    def __init__(self, lowest: int | None = None) -> None:
        self._lowest = lowest

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            number = whole(value)
        except InputError as error:
            self.fail(str(error), param, ctx)
        if self._lowest is not None and number < self._lowest:
            self.fail(f"it must be at least {self._lowest}, not {number}", param, ctx)
        return number


class Word(click.Choice[str]):
    """One of some words, in any case, and with `_` or `-`."""

    def __init__(self, choices: Sequence[str]) -> None:
        super().__init__(choices)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        try:
            return one_of(self.choices, value, "the value")
        except InputError:
            return super().convert(value, param, ctx)


class _HomePath(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(as_path(value), param, ctx)


WHOLE = Whole()
PATH = _HomePath(path_type=Path)
SECONDS = click.FloatRange(0, min_open=True)
