"""Results as a table for a paper."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from bandit_market.analysis.study_files import holds_study, load_study
from bandit_market.analysis.study_result import StudyResult
from bandit_market.analysis.tables import COMPARED, study_table
from market_server.markets.names import one_of, quote
from market_server.results.folder import write_atomically
from market_server.results.result import SETTLED, Result, run_table
from market_server.results.storage import load_lightly
from market_server.tables import Table
from protocol.errors import InputError

FORMS = {"tex": Table.to_latex, "md": Table.to_markdown, "html": Table.to_html}


def table(
    results: Result | Mapping[str, Result] | StudyResult | str | Path,
    output: str | Path | None = None,
    *,
    measures: str | Sequence[str] = (),
    overwrite: bool = False,
) -> Table:
    """The table of a run, a comparison or a study, or of the folder that holds one.

    It has `to_latex()`, `to_markdown()`, `to_html()` and `to_text()`. `output` also writes it to a
    .tex, .md or .html file. `measures` are shown in place of the usual ones.
    """
    if isinstance(results, str | Path):
        folder = Path(results).expanduser()
        results = load_study(folder) if holds_study(folder) else load_lightly(folder)
    if isinstance(results, Mapping) and all(isinstance(r, Result) for r in results.values()):
        results = StudyResult({COMPARED: dict(results)}, {})
    if isinstance(results, Result):
        made = run_table(results, _known(measures, [results]))
    elif isinstance(results, StudyResult):
        played = [result for cells in results.results.values() for result in cells.values()]
        made = study_table(results.results, results.parameters, _known(measures, played))
    else:
        raise InputError(f"a table is made of results or their folder, not of {quote(results)}")
    if output is not None:
        _write(made, Path(output).expanduser(), overwrite)
    return made


def _known(measures: str | Sequence[str], played: Sequence[Result]) -> list[str]:
    held = [*{key: None for result in played for key in result.measures}, SETTLED]
    asked = [measures] if isinstance(measures, str) else measures
    return list({one_of(held, key, "the measure"): None for key in asked})


def _write(made: Table, path: Path, overwrite: bool) -> None:
    """Writing the same table again replaces nothing."""
    if (form := FORMS.get(path.suffix[1:].lower())) is None:
        raise InputError(f"a table is .tex, .md or .html, not {quote(path.name)}")
    content = form(made).encode()
    if path.is_dir() or (path.exists() and not overwrite and path.read_bytes() != content):
        raise InputError(f"{path} already exists: choose another name with -o, or --overwrite")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path.parent}: {error.strerror}") from None
    write_atomically(path, content)
