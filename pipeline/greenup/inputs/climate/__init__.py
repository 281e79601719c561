"""Gridded climate, circulation indices, and the windows over which they drive a season."""
