"""The journal: what a run is, then every accepted move. Rewards follow from the seed."""

import fcntl
import json
import os
import tempfile
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import msgpack

from market_server.files import market_from_dict, market_to_dict
from market_server.markets.market import Market
from market_server.play.engine import Move
from market_server.play.record_file import RecordFile
from market_server.play.settings import MAX_AGENT_TRIALS, MAX_COUNTS, Settings
from protocol.errors import InputError

FILE_NAME = "journal.bin"
FORMAT = 1
_MAGIC = b"bandit-market journal\n"
_BLOCK_BYTES = 2**18


@dataclass(frozen=True)
class Header:
    market: Market
    settings: Settings
    launched: tuple[str, ...] | None = None  # each seat's policy, if our launcher started it
    holds: bool = True  # whether the launcher let them hold

    def __post_init__(self) -> None:
        agents, arms = self.market.means.shape
        if agents * self.settings.trials > MAX_AGENT_TRIALS:
            raise InputError(f"agents × trials is at most {MAX_AGENT_TRIALS:,}")
        if agents * arms * self.settings.trials > MAX_COUNTS:
            raise InputError(f"agents × arms × trials is at most {MAX_COUNTS:,}")


class Moved(NamedTuple):
    batch: int
    seat: int
    move: Move


class Joined(NamedTuple):
    seat: int
    policy: str


class Journal:
    """Entries gather in memory, and go to the file in compressed blocks.

    A crash loses the block being gathered. That costs only time: agents play it again.
    """

    def __init__(self, file: BinaryIO, name: str) -> None:
        self._file = file
        self._gathered = bytearray()
        self._pack = msgpack.Packer().pack
        self._records = RecordFile(file, name, len(_MAGIC))
        if os.pread(file.fileno(), len(_MAGIC), 0) != _MAGIC:
            raise InputError(f"{name} is not a bandit-market journal")
        if (first := next(iter(self._records), None)) is None:
            raise InputError(f"{name} is cut off or damaged before the run's settings")
        content = json.loads(zlib.decompress(first))
        if content["format"] != FORMAT:
            raise InputError(f"{name} is in format {content['format']}: upgrade bandit-market")
        market, settings = market_from_dict(content["market"]), Settings(**content["settings"])
        launched = content["launched"] and tuple(content["launched"])
        self.header = Header(market, settings, launched, content["holds"])

    @classmethod
    def create(cls, folder: Path | None, header: Header) -> "Journal":
        """Without a folder the file has no name: it only serves to replay a replaced agent."""
        name = str(folder / FILE_NAME) if folder else "the temporary journal"
        file = Path(name).open("x+b", 0) if folder else tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        content = {
            "format": FORMAT,
            "market": market_to_dict(header.market),
            "settings": asdict(header.settings),
            "launched": header.launched,
            "holds": header.holds,
        }
        try:
            lock(file, name)
            file.write(_MAGIC)
            RecordFile(file, name, len(_MAGIC)).append(zlib.compress(json.dumps(content).encode()))
            return cls(file, name)
        except BaseException:
            file.close()
            if folder:
                Path(name).unlink()
            raise

    @classmethod
    def open(cls, folder: Path, *, write: bool = False) -> "Journal":
        path = folder / FILE_NAME
        try:
            file = path.open("r+b" if write else "rb", 0)
        except OSError as error:
            raise InputError(f"cannot open {path}: {error.strerror}") from None
        try:
            if write:
                lock(file, str(path))
            return cls(file, str(path))
        except BaseException:
            file.close()
            raise

    def __enter__(self) -> "Journal":
        return self

    def __exit__(self, *_: object) -> None:
        with self._file:
            self.flush()

    def __iter__(self) -> Iterator[Moved | Joined]:
        """Every entry so far, read a block at a time."""
        self.flush()
        blocks = iter(self._records)
        next(blocks)
        for block in blocks:
            unpacker = msgpack.Unpacker()
            unpacker.feed(zlib.decompress(block))
            for entry in unpacker:
                match entry:
                    case [batch, seat, arms, hold]:
                        yield Moved(batch, seat, Move(arms, hold))
                    case [seat, policy]:
                        yield Joined(seat, policy)

    def append(self, entry: tuple[int, int, bytes, int] | Joined) -> None:
        """A move is written flat: its batch, seat, arms and hold."""
        self._gathered += self._pack(entry)
        if len(self._gathered) >= _BLOCK_BYTES:
            self.flush()

    def flush(self) -> None:
        if self._gathered:
            self._records.append(zlib.compress(self._gathered, 1))
            self._gathered.clear()


def lock(file: BinaryIO, name: str) -> None:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"{name} is in use by a run that is still going") from None
