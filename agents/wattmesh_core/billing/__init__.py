"""The billing rules: from meter readings to usage. Home and aggregator run the same code."""
