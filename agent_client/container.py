"""What an agent's container runs under Compose."""

import os

import click

from agent_client.__main__ import cli
from agent_client.runtime.exits import execute
from protocol.errors import InputError, RunError


@click.command()
def container() -> None:
    """Compose restarts whatever exits with an error, but only a killed agent is worth restarting.

    So any other failure is only printed, and the server's exit status tells how the run went.
    """
    policy = os.environ["POLICY"]
    try:
        cli.main(["--policy", policy], standalone_mode=False)
    except (InputError, RunError) as error:
        unmounted = ".py" in policy and os.environ["POLICY_FILE"] == ""
        click.echo(f"market-agent: {error}{'; mount it with POLICY_FILE' * unmounted}", err=True)


if __name__ == "__main__":
    execute(container)
