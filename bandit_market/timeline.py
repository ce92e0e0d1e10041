"""The public name of the timeline figure."""

from bandit_market.figures.timeline import draw_timeline

__all__ = ["draw_timeline"]
