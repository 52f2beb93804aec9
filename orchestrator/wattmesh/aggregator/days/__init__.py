"""Running the market: each day's opening and limits, and spoilt clearings."""
