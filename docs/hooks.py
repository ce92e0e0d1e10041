"""The generated parts of the site: its home page, and the references to the API and the commands.

A page asks for one with a comment, such as `<!-- generated: api -->`. mkdocs.yml names this file.
"""

import html
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import click

import agent_client
import bandit_market
from agent_client.__main__ import cli as market_agent
from bandit_market import bounds, timeline
from bandit_market.__main__ import cli as bandit_market_command
from bandit_market.exporters.zoo import MarketEnv
from market_server.__main__ import cli as market_server
from market_server.results.measure import Measure, Spread

ROOT = Path(__file__).parent.parent
PUBLIC_MODULES = [bandit_market, agent_client, bounds, timeline]
PROGRAMS = {
    "bandit-market": bandit_market_command,
    "market-server": market_server,
    "market-agent": market_agent,
}
# Methods of public classes that only our own packages call.
INTERNAL = {
    "CheckReport.settle",
    "InputError.at",
    "InputError.reworded",
    "Market.made_by",
    "Measure.band",
    "Measure.of",
    "Spread.as_dict",
    "Table.shortened",
}


def public_api() -> dict[str, dict[str, Any]]:
    """The public functions and classes, by section of the reference and then by name."""
    sections = {}
    for module in PUBLIC_MODULES:
        exported = {name: getattr(module, name) for name in module.__all__}
        sections[module.__name__] = {name: it for name, it in exported.items() if callable(it)}
    named = [it for section in sections.values() for it in section.values()]
    returned = {MarketEnv, Measure, Spread}
    for function in filter(inspect.isfunction, named):
        returned.update(_our_classes(inspect.signature(function).return_annotation))
    unnamed = sorted(returned - set(named), key=lambda kind: kind.__name__)
    sections["Returned objects"] = {kind.__name__: kind for kind in unnamed}
    return sections


def _our_classes(annotation: Any) -> Iterator[type]:
    for part in get_args(annotation):
        yield from _our_classes(part)
    ours = ("bandit_market.", "market_server.", "agent_client.")
    if inspect.isclass(annotation) and annotation.__module__.startswith(ours):
        yield annotation


def members_of(kind: type) -> dict[str, Any]:
    """Its public methods and properties. Its fields are in the class's own docstring."""
    fields = inspect.get_annotations(kind)
    return {
        name: member
        for name, member in vars(kind).items()
        if not name.startswith("_") and name not in fields and hasattr(member, "__get__")
        if f"{kind.__name__}.{name}" not in INTERNAL and not inspect.ismemberdescriptor(member)
    }


def api_reference() -> Iterator[str]:
    for title, section in public_api().items():
        yield f"## {title}\n"
        for name, it in sorted(section.items(), key=lambda item: inspect.isclass(item[1])):
            defined = inspect.unwrap(it)
            members = list(members_of(it)) if inspect.isclass(it) else []
            module = inspect.getmodule(defined if inspect.isclass(it) else defined.__code__)
            yield f"::: {module.__name__}.{defined.__name__}"
            yield f"    options: {{heading: {name}, toc_label: {name}, members: {members}}}\n"


def command_reference() -> Iterator[str]:
    for name, program in PROGRAMS.items():
        yield from _command(click.Context(program, info_name=name, **program.context_settings))


def _command(context: click.Context) -> Iterator[str]:
    command = context.command
    heading = "###" if context.parent else "##"
    yield f"{heading} {context.command_path.removeprefix('bandit-market ')}\n"
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    yield f"```text\n{usage}\n```\n"
    for paragraph in inspect.cleandoc(command.help or "").split("\n\n"):
        if paragraph.startswith("\b"):  # click's mark for text that it must not wrap
            yield "```text" + paragraph.removeprefix("\b") + "\n```\n"
        else:
            yield paragraph + "\n"
    records = [parameter.get_help_record(context) for parameter in command.params]
    if options := [record for record in records if record]:
        yield "| option | meaning |\n|---|---|"
        yield from (f"| {_code(flags)} | {_text(meaning)} |" for flags, meaning in options)
        yield ""
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            child = command.get_command(context, name)
            yield from _command(click.Context(child, parent=context, info_name=name))


def _text(plain: str) -> str:
    """For a cell of a table, in which no character is markup."""
    return re.sub(r"[|*_$\[\]\\]", lambda found: f"&#{ord(found[0])};", html.escape(plain))


def _code(plain: str) -> str:
    return f"<code>{_text(plain)}</code>"


GENERATED = {"api": api_reference, "commands": command_reference}


def on_files(files: Any, config: Any) -> Any:
    """Add the pages and the examples that stand outside docs/."""
    from mkdocs.structure.files import File, InclusionLevel  # the tests do without MkDocs

    for name, page in ("README.md", "index.md"), ("CONTRIBUTING.md", "CONTRIBUTING.md"):
        text = (ROOT / name).read_text(encoding="utf-8")
        files.append(
            File.generated(config, page, content=re.sub(r'(\]\(|src=")docs/', r"\1", text))
        )
    examples = [path for path in ROOT.glob("examples/**/*.*") if path.suffix != ".pyc"]
    for path in [*examples, ROOT / "CITATION.cff"]:
        files.append(
            File.generated(
                config,
                path.relative_to(ROOT).as_posix(),
                abs_src_path=str(path),
                inclusion=InclusionLevel.NOT_IN_NAV,
            )
        )
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = markdown.replace("](../README.md", "](index.md")
    markdown = markdown.replace("](../", "](")  # on the site, the examples are beside the pages
    return re.sub(r"<!-- generated: (\w+) -->", lambda m: "\n".join(GENERATED[m[1]]()), markdown)
