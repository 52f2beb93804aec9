"""The report: one HTML page that needs no network and runs no script.

`study` runs the four modes, `digest` boils them down to `findings`, and `page` draws those. Only `page`
loads Jinja2 and matplotlib.
"""
