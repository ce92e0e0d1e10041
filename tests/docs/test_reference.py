"""The references of the site are generated, so the docstrings and the help must be complete."""

import inspect
import re
import tomllib
from importlib import import_module

import pytest

from docs.hooks import GENERATED, PUBLIC_MODULES, ROOT, members_of, public_api

PUBLIC = {name: it for section in public_api().values() for name, it in section.items()}
CLASSES = {name: it for name, it in PUBLIC.items() if inspect.isclass(it)}
MEMBERS = {
    f"{name}.{key}": member
    for name, kind in CLASSES.items()
    for key, member in members_of(kind).items()
}
FUNCTIONS = {name: it for name, it in (PUBLIC | MEMBERS).items() if inspect.isfunction(it)}


def section(it, title):
    found = re.search(rf"^{title}:\n((?: +.*\n|\n)+)", f"{inspect.getdoc(it)}\n", re.MULTILINE)
    return found[1] if found else ""


def explained(it, title):
    return set(re.findall(r"^    \**(\w+): +\S", section(it, title), re.MULTILINE))


def test_every_public_name_has_a_docstring():
    assert [name for name, it in (PUBLIC | MEMBERS).items() if not it.__doc__] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_explains_each_argument_and_its_result(name):
    function = FUNCTIONS[name]
    signature = inspect.signature(function)
    arguments = set(signature.parameters) - {"self"}
    assert arguments <= explained(function, "Args")
    if all(each.kind != each.VAR_KEYWORD for each in signature.parameters.values()):
        assert explained(function, "Args") <= arguments
    if signature.return_annotation not in (None, "None"):
        assert section(function, "Returns") or section(function, "Yields")


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_explains_each_field(name):
    kind = CLASSES[name]
    fields = {field for field in inspect.get_annotations(kind) if not field.startswith("_")}
    assert fields <= explained(kind, "Args") | explained(kind, "Attributes")


def test_the_api_page_names_exactly_what_is_public():
    rows = re.findall(r"^\|.*\| (.*) \|$", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    named = re.findall(r"`(\w+)`", " ".join(rows))
    assert sorted(named) == sorted(name for module in PUBLIC_MODULES for name in module.__all__)


def test_the_command_reference_reaches_every_program_and_subcommand():
    page = "\n".join(GENERATED["commands"]())
    for heading in "### run", "### import pairs", "## market-server", "## market-agent":
        assert f"\n{heading}\n" in page
    assert "<code>--only-trial I</code> | Play only this trial" in page


def test_the_table_of_formats_ends_with_what_this_version_writes():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
    page = (ROOT / "docs/formats.md").read_text()
    rows = [line.strip("| ").split(" | ") for line in page.splitlines() if line.startswith("| ")]
    last = {re.sub(r"\(.*?\)|[\[\]]", "", row[0]).strip(): row[3] for row in rows}
    constants = {
        "market file": "market_server.files.mapping.VERSION",
        "run's folder": "market_server.results.storage.FORMAT",
        "journal": "market_server.play.journal.FORMAT",
        "study's folder": "market_server.results.storage.FORMAT",
        "kept cell": "bandit_market.studies.store.FORMAT",
        "study file": "bandit_market.studies.spec.FORMAT",
        "wire protocol": "protocol.messages.VERSION",
        "ticket": "protocol.tickets.FORMAT",
        "pickled function": "protocol.usercode.saved_functions.FORMAT",
        "pinned files": "protocol.usercode.code.FORMAT",
        "benchmark's report": "bandit_market.leaderboard.entry.FORMAT",
        "stored baselines": "bandit_market.leaderboard.stored.FORMAT",
        "verdicts": "bandit_market.reproduction.reproduce.FORMAT",
    }
    written = {"format": version}
    for row, constant in constants.items():
        module, _, name = constant.rpartition(".")
        written[row] = str(getattr(import_module(module), name))
    assert last == written
