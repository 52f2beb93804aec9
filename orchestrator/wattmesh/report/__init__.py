"""The report: one HTML page that needs no network and runs no script.

`study` runs the four modes, `analysis` reduces them to `findings`, and `page` renders those. Only `page` and
its charts load Jinja2 and matplotlib.
"""
