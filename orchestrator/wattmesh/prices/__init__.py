"""Day-ahead prices: what a power exchange asks for each hour or quarter-hour of a date.

`files` reads them from CSV, Energy-Charts' JSON or, by `entsoe`, ENTSO-E's XML, into an `exchange.Exchange`.
`settings` has the keys that name the source, and turn the exchange's price into what homes pay and earn.
"""
