"""Tables of sites and ground observations."""
