"""One module for each `wattmesh` command; each defines `command`."""
