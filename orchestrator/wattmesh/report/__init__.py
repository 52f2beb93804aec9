"""The report: one HTML page that needs no network and runs no script.

`study` runs the four modes. `analysis` reduces them to `findings`, as `replayed` does a replay, and `page`
renders those. Only `page` and its charts load Jinja2 and matplotlib.
"""
