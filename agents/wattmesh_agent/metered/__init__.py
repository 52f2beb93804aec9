"""Bills against meter readings, in exact integers. Home and aggregator run the same code."""
