"""Our runs and markets, handed to other people's libraries. Those stay optional."""
