"""The rules that `check` tests, by their ids in docs/protocol.md, and its report of them."""

from dataclasses import asdict, dataclass, field
from textwrap import indent
from typing import Any, Literal

from market_server.markets.names import counted
from market_server.tables import Shown, Table
from protocol.messages import Feedback

Verdict = Literal["pass", "fail", "untested"]
PLATFORM = "platform"  # in place of an agent's name

AGENT_RULES = {
    "encoding": "each message is one well-formed msgpack map",
    "version": "it speaks this version of the protocol",
    "handshake": "it says hello first, and again after rejoin",
    "feedback": "it asks for a level that the run gives",
    "seat": "it passes on MARKET_CLAIM",
    "needs": "what it needs of a market has a known name",
    "sequence": "one request at a time; stale replies are ignored",
    "round": "it proposes for the round that is due",
    "lanes": "it proposes for every lane",
    "arms": "it proposes to arms that exist",
    "hold": "its holds are in range",
    "records": "what it records is well-formed",
    "timeout": "it answers in time",
    "exit": "it exits when told",
    "replay": "the same seeds and outcomes give the same play",
    "independence": "no lane's play depends on another lane",
}
SUBPROTOCOL_RULES = {
    "index-estimation": "the first arm until matched, then the second",
    "deletion": "it never proposes to a deleted arm",
    "communication": "a sweep in its own block, else its favourite",
    "exploration": "it takes its turn at each arm, so nobody collides",
    "walk": "it moves on when blocked, and only then",
}
RULES = AGENT_RULES | SUBPROTOCOL_RULES


def place_of(rule: str) -> str:
    section = "agent" if rule in AGENT_RULES else "sub-protocols"
    return f"docs/protocol.md#rules-for-the-{section}"


@dataclass
class Violation(Exception):
    """The first thing that an agent did against a rule.

    Attributes:
        rule: The rule's id.
        detail: What the agent did.
        agent: Which copy did it: "a", "b" or "c", or else "platform".
        round: The round. It is None before the first `start`.
        message: The message that broke the rule. It is None if the fault is silence.
    """

    rule: str
    detail: str
    agent: str
    round: int | None = None
    message: str | None = None

    def __str__(self) -> str:
        when = "" if self.round is None else f", round {self.round}"
        who = "the platform" if self.agent == PLATFORM else f"agent {self.agent}"
        return f"{who}{when}: {self.detail}"


@dataclass(repr=False)
class CheckReport(Shown):
    """What `check` found. It is true if every rule passed, and `print` shows it in full.

    Attributes:
        agent: The policy's text, or the command.
        rounds: The rounds in each short batch.
        verdicts: By rule, "pass", "fail" or "untested". A rule stays untested if the check ended
            before it was reached.
        violations: By failed rule, the `agent`, `round`, `detail` and `message` of the failure.
        feedback: The level that the agent asked for.
        warnings: What breaks no rule, but deserves a look.
        needs: What the agent said that it needs of a market.
    """

    agent: str
    rounds: int
    verdicts: dict[str, Verdict]
    violations: dict[str, Violation] = field(default_factory=dict)
    feedback: Feedback | None = None
    warnings: list[str] = field(default_factory=list)
    needs: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether every rule was tested and kept."""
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
        """Give the report as plain data.

        Returns:
            What `check --json` prints. docs/check.md lists the keys.
        """
        rules: dict[str, dict[str, Any]] = {}
        for rule, verdict in self.verdicts.items():
            rules[rule] = {"verdict": verdict, "place": place_of(rule)}
            if verdict == "fail":
                rules[rule] |= asdict(self.violations[rule])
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
        lines += [f"{verdict:9} {rule:17} {meaning}" for rule, verdict, meaning in self._rows()]
        for rule, violation in self.violations.items():
            lines += ["", f"rule {rule}, {place_of(rule)}", indent(str(violation), "  ")]
            if violation.message:
                lines.append(f"  it sent: {violation.message}")
        for warning in self.warnings:
            lines += ["", "warning", indent(warning, "  ")]
        return "\n".join([*lines, "", self._conclusion()])

    def _table(self) -> Table:
        notes = [f"{rule}: {violation}" for rule, violation in self.violations.items()]
        notes += [f"warning: {warning}" for warning in self.warnings]
        title = self._heading(), self._conclusion()
        return Table(("rule", "verdict", "meaning"), self._rows(), title=title, notes=notes)

    def _rows(self) -> list[tuple[str, str, str]]:
        verdicts = self.verdicts.items()
        return [(rule, word.replace("fail", "FAIL"), RULES[rule]) for rule, word in verdicts]

    def _heading(self) -> str:
        level = f" ({self.feedback} feedback)" if self.feedback else ""
        return f"{self.agent}{level}, {self.rounds:,} rounds"

    def _conclusion(self) -> str:
        if self.passed:
            warned = f", with {counted(len(self.warnings), 'warning')}" if self.warnings else ""
            return f"passed all {len(self.verdicts)} rules{warned}"
        if self.violations:
            return f"failed: {', '.join(self.violations)}"
        return "incomplete: more rounds are needed to reach the untested rules"
