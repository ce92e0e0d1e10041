"""Lists of first, second and third choices."""

from bandit_market.importers.choices.both import import_choices

__all__ = ["import_choices"]
