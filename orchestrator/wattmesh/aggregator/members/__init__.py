"""Who the members are, their joining and leaving, and what they pay in."""
