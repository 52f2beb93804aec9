"""The members' joining and leaving, and what they pay in."""
