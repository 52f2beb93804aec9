"""Plays every part of a community from one scenario: the aggregator here, the homes in workers."""
