"""A home as a long-running process. Start at `agent.Agent`."""
