"""The replay: one trial is played again, alone and from fresh state, and must go the same way.

Trials that share a process can leak into each other through a global, and a policy can draw numbers
that no seed decides. Either would give wrong results with no other sign.

With real processes, one trial takes most of the time of fifty. So the replay is first played in a
single process, after the last round, when what it sees can no longer help an agent. If that play
agrees, the trial depends on nothing else. If not, the cause may be a library that the agents share
only there, so real processes decide.
"""

import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace

from bandit_market.launch.children import can_start_children
from bandit_market.launch.in_process import play_in_process
from bandit_market.launch.job import Interrupted, Job, Played
from bandit_market.launch.memory import memory_available, memory_needed
from bandit_market.launch.policy_spec import PolicySpec
from bandit_market.launch.processes import Killed, launch
from bandit_market.launch.worker import WATCH_SECONDS, answer_and_exit, call_in_a_child
from market_server.cli.terminal import Progress
from market_server.play.run import Run
from market_server.play.trace import Divergence
from market_server.serving.loop import stop_signals
from protocol.errors import InputError, RunError

_MOST_AGENTS_BESIDE = 100  # more would compete with the run for open files
# Started at once, the replay would slow the start of the run's processes. It needs little of the
# run's time, so it starts at this share of it. A short run is over before that would pay.
_START_AT, _FEWEST_ROUNDS_BESIDE = 1 / 3, 2_000
_PATIENCE = 10  # times the run's time-out, since the replay gives way to the run


def is_replayed(specs: Sequence[PolicySpec]) -> bool:
    """A built-in policy needs no replay, and an outside program may not bear a second start."""
    if any(spec.is_command for spec in specs):
        return False
    return not all(spec.is_built_in for spec in specs)


def trials_to_replay(job: Job) -> tuple[int, ...]:
    """Usually one. A shared variable keeps the value of the first lane or market, or of the last.

    So the trial is neither of those. Where there are only two to choose from, both are played.
    """
    if not (job.execution.replay and is_replayed(job.specs)):
        return ()
    header, settings = job.header, job.header.settings
    if header.runs > 1:
        size = header.trials_of_a_run
        return tuple(run * size + size // 2 for run in _inner(range(header.runs)))
    last_batch = settings.trials_of(settings.batches - 1)
    if len(last_batch) == 1 < settings.lanes and settings.batches > 1:  # it shared with no other
        return _inner(settings.trials_of(0))[0], last_batch[0]
    return _inner(last_batch)


def _inner(numbers: range) -> tuple[int, ...]:
    return (numbers[-2],) if len(numbers) > 2 else tuple(numbers)


class Replay:
    """Of one of the job's traced trials."""

    def __init__(self, job: Job, trial: int) -> None:
        self.job, self._trial = job, trial
        self._run_over, self._abandoned = threading.Event(), threading.Event()
        self._thread = ThreadPoolExecutor(max_workers=1)
        self._future: Future[Played] | None = None
        self._began = time.monotonic()

    def __enter__(self) -> "Replay":
        return self

    def __exit__(self, *_: object) -> None:
        self._abandoned.set()
        self._run_over.set()
        self._thread.shutdown()

    def starting_beside(self, progress: Progress) -> Progress:
        """The run's progress function, which now also starts the replay when its time has come."""
        if not _fits_beside(self.job, self._alone()):
            return progress

        def report(share: float) -> None:
            if share >= _START_AT:
                self._start()
            progress(share)

        return report

    def judge(self, played: Played, progress: Progress) -> Played:
        """Wait for the replay, and write its verdict into the results."""
        if played.results[0].replayed is False:  # by another trial
            return played
        self._run_over.set()
        try:
            future = self._start()
            if self._has_a_shortcut:
                if self._agrees(future, played, progress):
                    return _with_verdict(played, difference="")
                future = self._thread.submit(self._play, self._alone())
            again = self._wait(future, played, progress)
        except (Killed, InputError, OSError) as error:
            return played.with_notices([f"the replay could not be played: {error}"])
        except RunError as error:
            difference = f"played again alone, trial {self._number} failed: {error}"
        else:
            found = played.traces[self._trial].first_difference(again.traces[0])
            difference = self._in_words(found) if found else ""
        return _with_verdict(played, difference)

    @property
    def _has_a_shortcut(self) -> bool:
        """The user's model functions never share a process with a policy of an isolated run."""
        return not self.job.execution.in_process and not self.job.header.model

    def _agrees(self, future: Future[Played], played: Played, progress: Progress) -> bool:
        with suppress(CancelledError, InputError, RunError, OSError):
            again = self._wait(future, played, progress)
            return played.traces[self._trial].first_difference(again.traces[0]) is None
        return False

    @property
    def _number(self) -> int:
        return self.job.header.trial_id(self._trial) + 1

    def _alone(self, *, in_process: bool = False) -> Job:
        job, trial = self.job, self._trial
        in_process = in_process or job.execution.in_process
        header = job.header.part(range(trial, trial + 1))
        timeout = _PATIENCE * job.execution.timeout
        kind = _InAChild if in_process and can_start_children() else Job
        return kind(
            header=replace(header, settings=replace(header.settings, measures={})),
            specs=job.specs,
            execution=replace(job.execution, in_process=in_process, restarts=0, timeout=timeout),
            traced=(0,),
            is_replay=True,
        )

    def _start(self) -> Future[Played]:
        if self._future is None and self._has_a_shortcut:
            self._future = self._thread.submit(self._play_after_the_run)
        elif self._future is None:
            self._future = self._thread.submit(self._play, self._alone())
        return self._future

    def _play_after_the_run(self) -> Played:
        """Nothing times a policy out in-process, so it gets as long as the run has taken."""
        deadline = math.inf

        def wait_for_the_run() -> None:
            nonlocal deadline
            self._run_over.wait()
            self._watch(0)
            now = time.monotonic()
            deadline = now + max(now - self._began, self.job.execution.timeout)

        def watch(share: float) -> None:
            self._watch(share)
            if time.monotonic() > deadline:
                raise CancelledError

        job = self._alone(in_process=True)
        return call_in_a_child(
            play_in_process, job, watch, "its process", unseen=True, wait=wait_for_the_run
        )

    def _watch(self, share: float) -> None:
        if self._abandoned.is_set():
            raise CancelledError

    def _play(self, job: Job) -> Played:
        if isinstance(job, _InAChild):
            return call_in_a_child(play_in_process, job, self._watch, "its process", unseen=True)
        if job.execution.in_process:
            return play_in_process(job, self._watch)
        with launch(job, self._watch) as played:
            return played

    def _wait(self, future: Future[Played], played: Played, progress: Progress) -> Played:
        with stop_signals() as stop:
            while not wait([future], WATCH_SECONDS).done:
                if stop.is_set():
                    raise Interrupted(played.results[0])
                progress(1.0)
        return future.result()

    def _in_words(self, difference: Divergence) -> str:
        where = f"from round {difference.earliest:,}"
        if difference.latest != difference.earliest:
            where = f"from a round between {difference.earliest:,} and {difference.latest:,}"
        if difference.agent is not None:
            where += f", first at agent {self.job.header.market.agents[difference.agent]}"
        causes = [
            "a global, default argument or class attribute that trials share",
            "random numbers that are not from world.rng",
        ]
        if any(spec.traits and spec.traits.lanes for spec in self.job.specs):
            causes.append("a sum or a maximum over all lanes")
        return (
            f"played again alone, trial {self._number} differs {where}. Likely causes:"
            f" {'; '.join(causes)}"
        )


class _InAChild(Job):
    """Its process ends with the last round, so no policy can save over what the run's saves."""

    def conclude(self, run: Run) -> Played:
        answer_and_exit(super().conclude(run))


def _with_verdict(played: Played, difference: str) -> Played:
    results = [
        replace(result, replayed=not difference, replay_difference=difference)
        for result in played.results
    ]
    return replace(played, results=results)


def _fits_beside(job: Job, replay: Job) -> bool:
    if not can_start_children() or job.header.settings.rounds < _FEWEST_ROUNDS_BESIDE:
        return False
    if len(job.specs) > _MOST_AGENTS_BESIDE and not job.execution.in_process:
        return False
    free = memory_available()
    return free is None or memory_needed(job) + memory_needed(replay) <= free
