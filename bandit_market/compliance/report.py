"""What a check found, as text and as JSON."""

from dataclasses import asdict, dataclass, field
from textwrap import indent
from typing import Any, Literal

from bandit_market.compliance.report_table import report_table
from bandit_market.compliance.rules import RULES, Violation, place_of
from market_server.markets.names import counted
from market_server.tables import Shown, Table
from protocol.messages import Feedback

Verdict = Literal["pass", "fail", "untested"]


@dataclass(repr=False)
class Report(Shown):
    """A rule stays untested when the check ended before it could be settled."""

    agent: str
    rounds: int
    verdicts: dict[str, Verdict]
    violations: dict[str, Violation] = field(default_factory=dict)
    feedback: Feedback | None = None  # the level that the agent asked for
    warnings: list[str] = field(default_factory=list)  # they fail nothing
    needs: tuple[str, ...] = ()  # what the agent said that it needs of a market

    @property
    def passed(self) -> bool:
        return set(self.verdicts.values()) == {"pass"}

    def __bool__(self) -> bool:
        return self.passed

    def settle(self, *rules: str, violation: Violation | None = None) -> None:
        """Record the violation if there is one, and otherwise that these rules were kept."""
        if violation:
            self.verdicts[violation.rule] = "fail"
            self.violations.setdefault(violation.rule, violation)
        else:
            self.verdicts.update({rule: "pass" for rule in rules if rule not in self.violations})

    def as_dict(self) -> dict[str, Any]:
        rules = {
            rule: {"verdict": verdict, "place": place_of(rule)}
            | (asdict(self.violations[rule]) if verdict == "fail" else {})
            for rule, verdict in self.verdicts.items()
        }
        return {
            "agent": self.agent,
            "feedback": self.feedback,
            "rounds": self.rounds,
            "passed": self.passed,
            "rules": rules,
            "warnings": self.warnings,
        }

    def __str__(self) -> str:
        lines = [self._heading(), ""]
        for rule, verdict in self.verdicts.items():
            lines.append(f"{verdict.replace('fail', 'FAIL'):9} {rule:17} {RULES[rule]}")
        for rule, violation in self.violations.items():
            lines += ["", f"rule {rule}, {place_of(rule)}", indent(str(violation), "  ")]
            if violation.message:
                lines.append(f"  it sent: {violation.message}")
        for warning in self.warnings:
            lines += ["", "warning", indent(warning, "  ")]
        return "\n".join([*lines, "", self._conclusion()])

    def _table(self) -> Table:
        title = self._heading(), self._conclusion()
        return report_table(title, self.verdicts, self.violations, self.warnings)

    def _heading(self) -> str:
        level = f" ({self.feedback} feedback)" if self.feedback else ""
        return f"{self.agent}{level}, {self.rounds:,} rounds"

    def _conclusion(self) -> str:
        if self.passed:
            warned = f", with {counted(len(self.warnings), 'warning')}" * bool(self.warnings)
            return f"passed all {len(self.verdicts)} rules{warned}"
        if self.violations:
            return f"failed: {', '.join(self.violations)}"
        return "incomplete: more rounds are needed to reach the untested rules"
