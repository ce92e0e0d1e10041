"""Markets from scores and choices as people collect them: on any scale, with ties and blanks."""

from bandit_market.importers.choices import import_choices
from bandit_market.importers.matrices import import_matrices
from bandit_market.importers.pairs import import_pairs
from bandit_market.importers.rules import Imported
from bandit_market.importers.scores import import_scores

__all__ = ["Imported", "import_choices", "import_matrices", "import_pairs", "import_scores"]
