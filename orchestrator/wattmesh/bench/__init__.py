"""Benchmarks. They report figures; no test depends on how fast a machine is."""
