"""The compliance kit: it tests any agent, as a black box, against docs/protocol.md."""
