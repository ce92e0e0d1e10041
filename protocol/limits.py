"""Sizes past which input is refused. docs/protocol.md states them."""

MAX_AGENTS = 2_000
MAX_ARMS = 2_000
MAX_LANES = 4_096
MAX_HOLD = 2**31 - 1
MAX_TEXT = 1_000
MAX_FRAME = 2**25
MAX_RECORD_NAMES = 100
MAX_RECORD_NAME = 64  # characters
MAX_RECORD_SIZE = 1_000  # numbers in one value
