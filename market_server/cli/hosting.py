"""Hosting a run for agents that somebody else starts: by hand, or under Compose."""

import logging
import secrets
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from market_server.cli.options import chosen_market
from market_server.cli.terminal import progress_display, show_result
from market_server.play.header import Header
from market_server.play.journal import Journal
from market_server.play.run import Run
from market_server.play.settings import Settings
from market_server.results.scoring import check_measure_names, result_of
from market_server.results.storage import save_result
from market_server.serving.listener import Listener
from market_server.serving.loop import Service, stop_signals
from protocol.errors import InputError

log = logging.getLogger(__name__)


def new_header(options: Mapping[str, Any]) -> Header:
    """A run from its options. Without a seed it gets one that no agent can guess."""
    seed = options["seed"]
    if seed is None:
        seed = secrets.randbits(128)
    settings = Settings.of({**options, "seed": seed})
    header = Header.of(chosen_market(options, seed), settings)
    check_measure_names(header.settings)
    return header


def host(
    journal: Journal,
    listener: Listener,
    out: Path | None,
    timeout: float,
    join_timeout: float | None,
    *,
    as_json: bool,
    again: str,
) -> None:
    """Play the journal's run, then save and show it. `again` is the command that resumes it.

    An interrupted server does not dismiss its agents, so they are still there when it resumes.
    """
    with listener.stalling():
        run = Run(journal)
    service = Service(run, listener)
    if not run.finished:
        log.info("listening on %s, waiting for %s", listener.endpoint, run.who(*run.slots))
    try:
        with progress_display("playing") as progress, stop_signals() as stop:
            service.play(timeout, join_timeout, progress, stop)
    except InputError:
        service.dismiss()
        raise
    finally:
        if out and not run.finished:
            log.info("to go on: %s", again)
    with listener.stalling():
        result = result_of(run)
        result = replace(result, notices=(*result.notices, *run.mixed))
        if run.finished and out:
            save_result(result, out)
    for warning in result.warnings:
        log.warning(warning)
    if result.rounds_played:
        show_result(result, as_json)
    if not run.finished:
        raise click.Abort
    service.dismiss()
