"""What the server's container runs under Compose. docker-compose.yml mounts the paths below."""

import ctypes
import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from market_server.cli.exits import execute
from market_server.cli.hosting import host, new_header
from market_server.cli.options import together, type_of
from market_server.markets.recipe import Recipe
from market_server.markets.rewards import Rewards
from market_server.options import Option, flag_of, options_of
from market_server.play.header import Header
from market_server.play.journal import FILE_NAME, Journal
from market_server.play.settings import TIMEOUT_SECONDS, Execution, Settings
from market_server.results.folder import FILES, at_rest
from market_server.serving.listener import Listener
from market_server.serving.loop import FAREWELL_SECONDS
from market_server.serving.server import NOT_NEEDED
from protocol.codec import decode_request
from protocol.errors import InputError, ProtocolError, RunError
from protocol.messages import FEEDBACK_LEVELS, End, Error, Feedback, Hello, Request
from protocol.usercode.code import NoSuchFile, is_function, parameter_names

log = logging.getLogger(__name__)

SOCKET = Path("/run/market/socket")
INPUT = Path("/input")
RESULTS = Path("/results")
COMPOSE_FILE = Path("/docker-compose.yml")

NOBODY = 65_534
_ALL_USERS = ["0", "0", "4294967295"]  # the map of ids outside a user namespace
_CAPABILITY_VERSION = 0x20080522


@click.command()
def container() -> None:
    become_owner(COMPOSE_FILE, RESULTS, SOCKET.parent)
    with Listener(f"ipc://{SOCKET}", slots=0) as listener:
        SOCKET.chmod(0o666)  # agents run as another user
        try:
            _serve.main([], obj=listener, standalone_mode=False)
        except (click.ClickException, InputError):
            _turn_away(listener, TIMEOUT_SECONDS)  # they may still be starting
            raise
        except RunError:
            _turn_away(listener, FAREWELL_SECONDS)
            raise


def variable_of(name: str) -> str:
    return "MARKET_CLASS" if name == "generate" else name.upper()


def compose_options() -> list[Option]:
    """Each has a variable in docker-compose.yml. The agents' policy decides the feedback."""
    declared = options_of(Recipe, Rewards, Settings)
    timeout = [option for option in options_of(Execution) if option.name == "timeout"]
    return [option for option in declared if option.name != "feedback"] + timeout


def _variable(name: str, kind: Any, **settings: Any) -> Callable[[Any], Any]:
    envvar = variable_of(name)
    return click.option(flag_of(name), envvar=envvar, show_envvar=True, type=kind, **settings)


def _declared_variable(option: Option) -> Callable[[Any], Any]:
    default = None if option.name == "seed" else option.default  # a seed that nobody can guess
    return _variable(option.name, type_of(option), default=default, multiple=option.repeated)


@click.command()
@together(*map(_declared_variable, compose_options()))
@_variable("market_file", str)
@_variable("model_file", str)
@_variable("resume", bool, default=False)
@click.pass_obj
def _serve(
    listener: Listener, /, agents: int, timeout: float, resume: bool, **settings: Any
) -> None:
    timeout = Execution(timeout=timeout).timeout
    if resume:
        journal = Journal.open(RESULTS, write=True)
        _check_agents(journal.header, agents)
    else:
        header = _header(agents, **settings)
        _check_agents(header, agents)
        asked = replace(header.settings, feedback=_feedback_asked(listener, timeout))
        _shelve_earlier_results()
        journal = Journal.create(RESULTS, replace(header, settings=asked).within_frames())
    with journal:
        if journal.header.slots < agents:
            _dismiss_spare_agents(listener, agents - journal.header.slots, timeout)
        again = "the same command, with RESUME=1"
        host(journal, listener, RESULTS, timeout, timeout, as_json=False, again=again)
    log.info("the results are in ./results")


def _header(agents: int, market_file: str | None, model_file: str | None, **options: Any) -> Header:
    if model_file and model_file.startswith("/"):
        options = {key: _as_mounted(value, model_file) for key, value in options.items()}
    if market_file is not None:
        options["market_file"] = Path(os.path.normpath(f"{INPUT}/{market_file}"))
        if not options["market_file"].is_file():
            raise InputError(f"MARKET_FILE={market_file} is no file; check its spelling")
    try:
        own_market = is_function(options["generate"])
        if market_file is None and (
            not own_market or "agents" in parameter_names(options["generate"])
        ):
            options["agents"] = agents
        return new_header(options)
    except NoSuchFile as error:
        advice = (
            f"MODEL_FILE mounts only {model_file}" if model_file else "mount it with MODEL_FILE"
        )
        raise InputError(f"{error}; {advice}") from None
    except InputError as error:
        spelled = {"market": "MARKET_FILE"}
        raise error.reworded(lambda name: spelled.get(name, variable_of(name))) from None


def _as_mounted(value: Any, file: str) -> Any:
    """An option's value, with a file of the host at the place where it is mounted."""
    if isinstance(value, tuple):
        return tuple(_as_mounted(each, file) for each in value)
    return value.replace(file, f"{INPUT}{file}", 1) if isinstance(value, str) else value


def _check_agents(header: Header, agents: int) -> None:
    if (count := len(header.market.agents)) != agents:
        raise InputError(f"the market has {count} agents, not {agents}: set AGENTS={count}")


def _feedback_asked(listener: Listener, timeout: float) -> Feedback:
    """All agents play one policy, so the first hello tells its level. The agent says it again.

    To load the policy here would run its code beside the market and the seed.
    """
    for _, request in _requests(listener, timeout):
        for level in FEEDBACK_LEVELS:
            if isinstance(request, Hello) and request.feedback == level:
                return level
    raise RunError(f"no agent came within {timeout:g} s; their own output says why")


def _dismiss_spare_agents(listener: Listener, count: int, timeout: float) -> None:
    """A platform needs one container. One that came after the run would wait for it in vain."""
    dismissed = set()
    for peer, request in _requests(listener, timeout):
        if isinstance(request, Hello):
            listener.send(peer, Error("seat", NOT_NEEDED))
            dismissed.add(request.session)
        if len(dismissed) == count:
            return


def _shelve_earlier_results() -> None:
    """Move what is in ./results to the next numbered folder of ./results/earlier."""
    if files := [RESULTS / name for name in FILES if (RESULTS / name).exists()]:
        taken = (int(path.name) for path in RESULTS.glob("earlier/*") if path.name.isdecimal())
        shelf = Path("earlier", f"{max(taken, default=0) + 1:03}")
        (RESULTS / shelf).mkdir(parents=True)
        with at_rest(RESULTS / FILE_NAME):
            for path in files:
                path.rename(RESULTS / shelf / path.name)
        log.info("moved the earlier results to ./results/%s", shelf)


def _turn_away(listener: Listener, seconds: float) -> None:
    """Tell the agents that there will be no run, or `up` would last as long as their patience."""
    told = set()
    for peer, request in _requests(listener, seconds):
        listener.send(peer, End(getattr(request, "seq", 0), finished=False))
        told.add(request.session)
        if len(told) >= int(os.environ["AGENTS"]):
            return


def _requests(listener: Listener, seconds: float) -> Iterator[tuple[bytes, Request]]:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if message := listener.receive():
            peer, data, _ = message
            with suppress(ProtocolError):
                yield peer, decode_request(data or b"")


def become_owner(of: Path, results: Path, sockets: Path) -> None:
    """Give up root for the owner `of` a file in the checkout, or for nobody if that is root.

    Under a rootless engine "root" is the user, who could not delete anybody else's files.
    """
    if os.getuid() != 0:
        return
    owner = of.stat()
    if not owner.st_uid and Path("/proc/self/uid_map").read_text().split() != _ALL_USERS:
        for path in (sockets, results, *results.rglob("*")):
            if path.lstat().st_uid == NOBODY:  # as an earlier version left them
                os.lchown(path, 0, 0)
        _drop_capabilities()
        return
    user, group = (owner.st_uid, owner.st_gid) if owner.st_uid else (NOBODY, NOBODY)
    os.chown(sockets, user, group)
    if results.stat().st_uid == 0:
        os.chown(results, user, group)
    os.setgroups([])
    os.setgid(group)
    os.setuid(user)


def _drop_capabilities() -> None:
    """A change of user does this too. Python has no call for it."""
    header, none = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION, 0), (ctypes.c_uint32 * 6)()
    if ctypes.CDLL(None, use_errno=True).capset(header, none):
        raise OSError(ctypes.get_errno(), "cannot give up the container's capabilities")


if __name__ == "__main__":
    execute(container, "market-server")
