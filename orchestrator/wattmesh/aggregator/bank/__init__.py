"""The bank: orders for it, and its statements."""
