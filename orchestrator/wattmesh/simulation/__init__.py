"""Studies: a whole community run from one scenario, with the aggregator here, the homes in workers."""
