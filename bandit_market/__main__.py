"""The `bandit-market` command."""

from importlib import import_module
from pkgutil import iter_modules

import click

from bandit_market import commands
from protocol.command import HELP, execute


class Commands(click.Group):
    """Finds each command in its own module, so that one never pays for another's imports."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        names = (module.name for module in iter_modules(commands.__path__))
        return [name.rstrip("_") for name in names if not name.startswith("_")]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        module = "import_" if cmd_name == "import" else cmd_name
        command: click.Command = import_module(f"{commands.__name__}.{module}").command
        return command


@click.group(cls=Commands, context_settings=HELP)
@click.version_option(package_name="bandit-market")
def cli() -> None:
    """Bandit learning in matching markets, with every agent in its own process.

    Start with `bandit-market run`.
    """


def main() -> None:
    execute(cli, "bandit-market")


if __name__ == "__main__":
    main()
