"""Going on with a run from its journal. All its trials must come from one version of the code."""

import logging
from dataclasses import replace
from pathlib import Path

from agent_client.runtime.loader import is_built_in
from bandit_market.launch.job import Job, launched_with
from bandit_market.launch.policy_spec import AnyPolicy, PolicySpec, feedback_for, specs_by_slot
from bandit_market.launch.run import check_machine, play_and_save, playing
from market_server.cli.terminal import Progress
from market_server.play.header import Header, with_functions
from market_server.play.journal import FILE_NAME, Joined, Journal
from market_server.play.run import Run
from market_server.play.settings import RESTARTS, TIMEOUT_SECONDS, Execution
from market_server.results.folder import OTHER_CODE, STUDY_LOCK, SUMMARY, using_folder
from market_server.results.result import Result
from market_server.results.scoring import result_of
from protocol.errors import InputError
from protocol.usercode.code import UserCode, pin_function

log = logging.getLogger(__name__)


def resume(
    folder: str | Path,
    *,
    policy: AnyPolicy | None = None,
    in_process: bool = False,
    tcp: bool = False,
    timeout: float = TIMEOUT_SECONDS,
    restarts: int = RESTARTS,
    replay: bool = True,
    figure: bool = True,
    progress: Progress | None = None,
) -> Result:
    """Finish a run that was stopped, and save its results in its folder.

    This executes the code that the journal names, so resume only folders that you trust. You may
    mend a policy's file first, if it still plays the saved rounds in the same way. If the file of
    a rewards function, an arm policy or a measure has changed, the run starts again.

    Args:
        folder: The `out` of the run.
        policy: Stands in for the saved policy, if that has moved.
        in_process: As for `run`. It may differ from the first start, as may the next four.
        tcp: As for `run`.
        timeout: As for `run`.
        restarts: As for `run`.
        replay: As for `run`.
        figure: Whether to draw regret.png.
        progress: A function that is called now and then with the share that is done.

    Returns:
        The result that the run would have had without the stop.

    Raises:
        InputError: The folder has no journal, or the policy now plays the saved rounds otherwise.
        RunError: A policy failed, or an agent was silent.
        Interrupted: Ctrl-C stopped the run again.
    """
    execution, folder = Execution.of(locals()), Path(folder)
    if (folder / STUDY_LOCK).exists() and not (folder / FILE_NAME).exists():
        raise InputError(
            f"{folder} holds a comparison or a study: to go on, repeat the command that started it"
        )
    finished = (folder / SUMMARY).exists()
    with Journal.open(folder) as journal:
        header = journal.header
        if policy:
            specs = specs_by_slot(header.market, policy, {}, header.settings.feedback)
        else:
            specs = _saved_specs(journal, as_saved=finished)
    feedback_for(specs, header.settings.feedback)
    job = Job(header=header, specs=specs, execution=execution, out=folder, resumed=True)
    check_machine(job)
    with using_folder(folder):
        if not finished and (mended := _with_todays_model(header)):
            job = _from_the_start(replace(job, header=mended), folder)
        elif not finished and (_has_other_code(job) or (folder / OTHER_CODE).exists()):
            _check_finished_trials(job, folder, progress)
        return play_and_save(job, progress, figure)


def _saved_specs(journal: Journal, as_saved: bool) -> tuple[PolicySpec, ...]:
    """Each file is read again, unless it is gone or `as_saved`."""
    header = journal.header
    addresses = header.launched or _named_by_the_agents(journal)
    specs = {}
    for address in set(addresses):
        code = UserCode.stored(address, header.functions.get(address))
        specs[address] = PolicySpec.pinned(code if as_saved else code.as_it_is_now())
    return tuple(specs[address] for address in addresses)


def _named_by_the_agents(journal: Journal) -> tuple[str, ...]:
    """Remote agents name their own policies, so only a built-in name is safe to act on."""
    named = dict(entry[:2] for entry in journal if isinstance(entry, Joined))
    names = tuple(named.get(slot, "") for slot in range(journal.header.slots))
    if not all(is_built_in(UserCode(name)) for name in names):
        raise InputError(
            "this run's agents were started by hand: give --policy, or use market-server --resume",
            options=["policy"],
        )
    return names


def _with_todays_model(header: Header) -> Header | None:
    """The header with the market's functions as they are now. None if none has changed."""

    def today(saved: UserCode) -> UserCode:
        return pin_function(saved.as_it_is_now())

    market, settings = with_functions(header.market, header.settings, today)
    now = replace(header, market=market, settings=settings)
    return None if now.model_functions == header.model_functions else now


def _from_the_start(job: Job, folder: Path) -> Job:
    """The saved moves answered other rewards or arms, so none of them can be kept."""
    number = 1 + len(list(folder.glob(f"{FILE_NAME}.*")))
    earlier = (folder / FILE_NAME).rename(folder / f"{FILE_NAME}.{number}")
    log.warning(
        "the code of the model has changed, so the run starts again; its journal is now %s", earlier
    )
    header = launched_with(job.header, job.specs, job.header.holds)
    return replace(job, header=replace(header, labels=job.header.labels), resumed=False)


def _has_other_code(job: Job) -> bool:
    """Whether the policies may differ from those that began the run."""
    if job.header.launched != tuple(spec.address for spec in job.specs):
        return True
    for spec in set(job.specs):
        saved = UserCode.stored(spec.address, job.header.functions.get(spec.address))
        if saved.fingerprint != spec.code.fingerprint:
            return True
    return False


def _check_finished_trials(job: Job, folder: Path, progress: Progress | None) -> None:
    """The server checks the batch that is under way, as it does whenever an agent rejoins."""
    (folder / OTHER_CODE).touch()  # so that they are checked again if the first code comes back
    if job.header.settings.batches == 1:
        return
    with Journal.open(folder) as journal:
        saved = Run(journal)
        if not saved.completed:
            return
        before = result_of(saved)
    log.info("the policy may have changed: playing the %d finished trials", before.trials_played)
    again = Job(
        header=launched_with(job.header.part(range(before.trials_played)), job.specs, True),
        specs=job.specs,
        execution=replace(job.execution, replay=False),
    )
    with playing(again, progress) as played:
        [now] = played.results
    if now.digest != before.digest:
        raise InputError(
            f"the policy now plays the {before.trials_played} finished trials otherwise than the"
            " journal has them, and one result must not mix two policies: resume with the earlier"
            " code, or start the run again with --overwrite"
        )
