"""From readings to bills: settling a day, correcting it, and a month's account."""
