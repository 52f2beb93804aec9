"""All that runs in a home. Internal: programs use the `wattmesh` package."""
