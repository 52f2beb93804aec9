"""What saves a community when the aggregator's host is lost or its key has leaked."""
