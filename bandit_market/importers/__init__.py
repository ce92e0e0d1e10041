"""Markets from scores as people collect them: on any scale, with ties and with blanks."""

from bandit_market.importers.matrices import import_matrices
from bandit_market.importers.pairs import import_pairs
from bandit_market.importers.scores import Imported, import_scores

__all__ = ["Imported", "import_matrices", "import_pairs", "import_scores"]
