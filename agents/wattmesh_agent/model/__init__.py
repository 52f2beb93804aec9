"""One home's day as a convex problem. Start at `task.LocalTask`; `plan` alone needs no solver."""
