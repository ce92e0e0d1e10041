"""The built-in policies. Each module holds the function of its own name."""
