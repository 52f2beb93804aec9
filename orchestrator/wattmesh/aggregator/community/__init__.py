"""Founding a community, and keeping its keys and backups."""
