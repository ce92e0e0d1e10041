"""The public name of the timeline figure."""

from bandit_market.arguments import checked
from bandit_market.figures import timeline

__all__ = ["draw_timeline"]

draw_timeline = checked(timeline.draw_timeline, __name__)
