"""Measurements whose figures stand in docs/. They are not installed with the packages."""
