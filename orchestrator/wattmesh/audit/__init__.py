"""Checking a chain without taking a node's word: its blocks by their certificates, its money by the twin."""
