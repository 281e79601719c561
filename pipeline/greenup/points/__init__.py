"""The same science on single places: sites, pixels and ground observations."""
