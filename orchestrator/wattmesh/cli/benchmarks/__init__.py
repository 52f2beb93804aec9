"""One module for each `wattmesh bench` command; each defines `command`."""
