"""Day-ahead prices: what a power exchange asks for each hour or quarter-hour of a date.

`files` reads them from CSV, Energy-Charts' JSON or, by `entsoe`, ENTSO-E's XML, into an `exchange.Exchange`.
`service` asks a web service for such a file.
`settings` has the keys that name the source, and turn the exchange's price into what homes pay and earn.
"""
