"""Replays: recorded load and sun, lived through by the code that the services run, with no sight ahead."""
