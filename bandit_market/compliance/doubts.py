"""What breaks no rule, and still deserves a warning."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from textwrap import indent

from agent_client.runtime.loader import Policy
from bandit_market.compliance.referee import Record
from bandit_market.compliance.rules import Violation
from bandit_market.compliance.scenes import Scene, Trial
from protocol.messages import PASS
from protocol.usercode.inspection import names_used

_GENERATORS = {"default_rng", "Generator", "RandomState", "Random", "seed"}


class Habits:
    """What the batches show of an agent, taken together."""

    def __init__(self) -> None:
        self._proposes = self._heeds_its_seed = False
        self._plays: dict[tuple[str, int, Trial], tuple[int, int]] = {}
        self._stumbles: dict[str, str] = {}

    def watch(self, record: Record) -> None:
        self._proposes |= bool((record.proposed != PASS).any())
        for lane, trial in enumerate(record.trials):
            play = zlib.crc32(record.proposed[:, :, lane].tobytes())
            luck = record.scene.where, len(record.messages), trial._replace(seeds=0)
            seeds, other = self._plays.setdefault(luck, (trial.seeds, play))
            self._heeds_its_seed |= seeds != trial.seeds and play != other

    def stumble(self, scene: Scene, violation: Violation) -> None:
        """A broken rule that is not held against the agent."""
        if scene.ruled_out_by:
            advice = _way_out(scene)
        elif scene.seat is None:
            advice = "Do not run it with --fresh-markets, which `needs` cannot rule out."
        else:
            advice = "Run it only where all agents play it."
        found = f"It broke the rule `{violation.rule}` {scene.where}:"
        # Once it has stumbled among strangers, more of them tell nothing new.
        kind = scene.where if scene.seat is None else "strangers"
        self._stumbles.setdefault(kind, f"{found}\n{indent(str(violation), '  ')}\n{advice}")

    def warnings(self, policy: Policy | None, rounds: int) -> Iterator[str]:
        yield from self._stumbles.values()
        if not self._proposes:
            yield f"It never proposed to an arm in {rounds:,} rounds, so passing says little."
        elif self._heeds_its_seed:
            return
        elif policy is None:
            yield (
                "Its seed made no difference to its play. That is right for a deterministic agent;"
                " one that draws at random should draw from the `seeds` in `start`."
            )
        # From outside, draws from a fixed seed cannot be told from a deterministic rule.
        elif made := sorted(_GENERATORS & names_used(policy.function)):
            source = "world.rngs" if policy.traits.lanes else "world.rng"
            yield (
                f"Its seed made no difference to its play, and its code uses `{made[0]}`. With a"
                f" fixed seed, every trial and every agent makes the same draws: use {source}."
            )


def placed(violation: Violation, scene: Scene) -> Violation:
    """A failure, with where it came to light."""
    way_out = f"\n{_way_out(scene)}" * bool(scene.ruled_out_by)
    return replace(violation, detail=f"{violation.detail}\nThis was {scene.where}.{way_out}")


def _way_out(scene: Scene) -> str:
    return f'If it is not meant for such markets, declare "{scene.ruled_out_by}" in its `needs`.'
