"""A home during the day: it bids a curve in each interval, and steers its devices by the price. No I/O."""
