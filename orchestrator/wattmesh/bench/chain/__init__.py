"""Throughput, latency and cost of the chain, under pre-signed load."""
