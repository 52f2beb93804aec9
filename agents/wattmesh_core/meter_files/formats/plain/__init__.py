"""A table in no named format, read from its headings and its cells. Start at `reader`."""
