"""The options of the commands that play many runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from market_server.options import option, values_for
from market_server.play.settings import Execution
from protocol.errors import InputError


@dataclass(frozen=True, kw_only=True)
class StudyOptions:
    """Where the cells are played, and what is kept of them. None of it changes a result."""

    jobs: int | None = option(
        int, "Cores to use.", default=None, unset="all", metavar="N", decides_result=False
    )
    scheduler: str | None = option(
        str,
        "Play on this Dask scheduler's workers.",
        default=None,
        metavar="ADDRESS",
        decides_result=False,
    )
    pack: bool = option(
        bool,
        "Play similar cells as one run. It changes only the speed.",
        default=True,
        decides_result=False,
    )
    journals: bool = option(
        bool,
        "Keep each run's journal in the folder, for timeline.",
        default=False,
        decides_result=False,
    )
    execution: Execution = field(default_factory=Execution)  # of each run
    out: Path | None = None
    overwrite: bool = False
    figure: bool = True

    def __post_init__(self) -> None:
        if self.jobs is not None and (type(self.jobs) is not int or self.jobs < 1):
            raise InputError(
                f"--jobs must be a whole number from 1, not {self.jobs!r}", options=["jobs"]
            )
        if self.jobs is not None and self.scheduler is not None:
            raise InputError(
                "--jobs is for local cores: a scheduler uses every worker's threads",
                options=["jobs"],
            )
        if self.journals and not self.out:
            raise InputError(
                "journals are kept in the results' folder: give --out DIR", options=["out"]
            )

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "StudyOptions":
        """From a public function's arguments."""
        return cls(
            **values_for(cls, options),
            execution=Execution.of(options),
            out=None if options.get("out") is None else Path(options["out"]),
            overwrite=options.get("overwrite", False),
            figure=options.get("figure", True),
        )
