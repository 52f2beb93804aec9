"""Running the market: each day's prices, opening and limits, and spoilt clearings."""
