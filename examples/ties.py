"""The markets of Kong et al. (ICLR 2025), Appendix E, for the study in ties.toml."""

import bandit_market as bm


def market(rng, size=5, gap=0.1):
    """Each side puts each of the other at a random position. Equal positions are ties."""

    def one_side():
        return gap * rng.integers(1, size + 1, (size, size))

    return bm.market_from_arrays(
        one_side(), arm_means=one_side(), ties="keep", rewards=bm.Rewards("gaussian", sigma=1)
    )
