"""The paper's experiments, and its claims about them. docs/reproduction.md has the verdicts."""
