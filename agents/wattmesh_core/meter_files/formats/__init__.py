"""One module for each format of meter file. Its `read` fills a `Source`."""
