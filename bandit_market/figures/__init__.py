"""Drawing saved results."""
