"""Sizes past which a file is refused. docs/markets.md states them."""

MAX_BYTES = 2**28  # of a file, and of a workbook once unpacked
MAX_VALUES = 50_000_000  # the cells of a sheet; the values of YAML with its aliases written out
MAX_DEPTH = 20
MAX_TITLE_ROWS = 100  # rows with anything in them above a table's header
