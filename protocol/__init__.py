"""What the server and the agents share: messages, their rules, and socket set-up."""
