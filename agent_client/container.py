"""What an agent's container runs under Compose."""

import os

import click

from agent_client.__main__ import cli
from agent_client.runtime.exits import execute
from protocol.errors import InputError, RunError
from protocol.usercode.code import NoSuchFile


@click.command()
def container() -> None:
    """Compose restarts whatever exits with an error, but only a killed agent is worth restarting.

    So any other failure is only printed, and the server's exit status tells how the run went.
    """
    policy, file = os.environ["POLICY"], os.environ["POLICY_FILE"]
    if file.startswith("/"):
        policy = policy.replace(file, f"/input{file}", 1)  # where it is mounted
    try:
        cli.main(["--policy", policy], standalone_mode=False)
    except NoSuchFile as error:
        advice = f"POLICY_FILE mounts only {file}" if file else "mount it with POLICY_FILE"
        click.echo(f"market-agent: {error}; {advice}", err=True)
    except (InputError, RunError) as error:
        click.echo(f"market-agent: {error}", err=True)


if __name__ == "__main__":
    execute(container)
