"""What only a home does. Start at `home.Home`. Internal: programs use the `wattmesh` package."""
