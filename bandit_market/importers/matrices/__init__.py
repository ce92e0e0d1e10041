"""Two tables of scores, each with agents as rows and arms as columns."""

from bandit_market.importers.matrices.both import import_matrices

__all__ = ["import_matrices"]
