"""The public name of the timeline figure."""

from bandit_market.analysis import timeline
from bandit_market.arguments import checked

__all__ = ["draw_timeline"]

draw_timeline = checked(timeline.draw_timeline, __name__)
