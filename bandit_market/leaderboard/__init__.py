"""The benchmark: a fixed suite, the built-in policies' stored scores, and a newcomer's."""
