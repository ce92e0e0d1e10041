"""The `bandit-market` command."""

import gc
import sys
from importlib import import_module

import click

from bandit_market.commands import MODULES, SECTIONS
from market_server.cli.exits import HELP, execute


class Commands(click.Group):
    """Imports a command's module only when it is asked for, so that start-up stays quick."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for section in SECTIONS.values() for name in section]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        module = import_module(f"bandit_market.commands.{MODULES[cmd_name]}")
        command: click.Command = getattr(module, f"{cmd_name}_command")
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, section in SECTIONS.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(9), text) for name, text in section.items()])


@click.group(cls=Commands, context_settings=HELP)
@click.version_option(package_name="bandit-market")
def cli() -> None:
    """Bandit learning in matching markets, with every agent in its own process.

    Start with `bandit-market run`.
    """


def main() -> None:
    if len(sys.argv) > 1:
        cli.get_command(click.Context(cli), sys.argv[1])  # to import it now
    gc.freeze()  # or exiting would search all that was imported for garbage
    execute(cli, "bandit-market")


if __name__ == "__main__":
    main()
