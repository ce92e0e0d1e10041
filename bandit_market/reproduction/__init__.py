"""The experiments and claims of Basu et al. (2021). docs/reproduction.md has the verdicts."""
