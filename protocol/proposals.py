"""What makes a proposal valid."""

from protocol.arrays import ARM, are_rankings, read_array, stray
from protocol.errors import ProtocolError
from protocol.limits import MAX_HOLD
from protocol.messages import Propose


def check_proposal(proposal: Propose, *, round: int, lanes: int, arms: int, central: bool) -> None:
    """Raise ProtocolError unless the proposal fits the round and the batch."""
    if proposal.round != round:
        raise ProtocolError("round", f"a proposal for round {proposal.round} where {round} is due")
    longest = 1 if central else MAX_HOLD
    if not 1 <= proposal.hold <= longest:
        raise ProtocolError("hold", f"a hold of {proposal.hold} is not from 1 to {longest}")
    if central:
        rankings = read_array(proposal.arms, ARM, lanes * arms, "arms").reshape(lanes, arms)
        if not are_rankings(rankings):
            raise ProtocolError("arms", f"a ranking must list each of arms 0 to {arms - 1} once")
        return
    chosen = read_array(proposal.arms, ARM, lanes, "arms")
    if (wrong := stray(chosen, arms)) is not None:
        raise ProtocolError("arms", f"arm {wrong} is not from 0 to {arms - 1}, nor a pass")
