"""What a check found, as a table."""

from collections.abc import Mapping, Sequence

from bandit_market.compliance.rules import RULES, Violation
from market_server.tables import Table


def report_table(
    title: Sequence[str],
    verdicts: Mapping[str, str],
    violations: Mapping[str, Violation],
    warnings: Sequence[str],
) -> Table:
    rows = [(rule, word.replace("fail", "FAIL"), RULES[rule]) for rule, word in verdicts.items()]
    notes = [f"{rule}: {violation}" for rule, violation in violations.items()]
    notes += [f"warning: {warning}" for warning in warnings]
    return Table(("rule", "verdict", "meaning"), rows, title=title, notes=notes)
