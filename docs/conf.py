"""Sphinx's settings for `make docs`. The site and its search work from the disk, with no network."""

project = "Wattmesh"
extensions = ["myst_parser"]
myst_heading_anchors = 4
html_theme = "furo"
html_title = "Wattmesh"
html_show_copyright = False
html_copy_source = False
# A browser lets no page on the disk read another, as excerpts under search results would need.
html_show_search_summary = False
smartquotes = False
# Pygments has no lexer for CSV, and says so in a warning, which would fail the build.
suppress_warnings = ["misc.highlighting_failure"]
