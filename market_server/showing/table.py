"""A table of text, and the objects that show as one."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from market_server.showing import markup, plain

WIDTH = 100  # where no terminal says otherwise
SHORT = 20  # rows


@dataclass(frozen=True, repr=False)
class Table:
    """Everything in it is plain text, which each form escapes in its own way."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Collection[str] = ()  # the headings of the columns that are set to the right
    title: Sequence[str] = ()  # lines
    footer: Sequence[tuple[str, str]] = ()  # names and values that belong to no one row
    notes: Sequence[str] = ()
    naming: int = 1  # how many of the first columns say which row it is
    conditions: Sequence[str] = ()  # what even LaTeX prints of the title, lest the figures mislead

    def to_text(self, width: int = WIDTH) -> str:
        """Columns that do not fit in the width go on below."""
        return plain.text(self, width)

    def to_html(self) -> str:
        return markup.html(self)

    def to_latex(self) -> str:
        """A `tabular` that needs booktabs. The title and notes are comments, for your caption."""
        return markup.latex(self)

    def to_markdown(self) -> str:
        return markup.markdown(self)

    def shortened(self) -> "Table":
        """Only the first and last rows of a long table."""
        if (hidden := len(self.rows) - SHORT) <= 1:
            return self
        rows = [*self.rows[: SHORT // 2], ["…"] * len(self.headings), *self.rows[-SHORT // 2 :]]
        return replace(self, rows=rows, notes=[f"{hidden:,} rows are left out.", *self.notes])

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()


class Shown:
    """Shows as a short table, in HTML in a notebook. A dataclass must say `repr=False`."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().shortened().to_text()

    def _repr_html_(self) -> str:
        return self._table().shortened().to_html()
