"""Playing rounds: the engine, rewards, the ledger of scores, and the journal."""
