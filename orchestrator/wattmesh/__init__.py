"""Transactive energy for a street of smart homes."""
