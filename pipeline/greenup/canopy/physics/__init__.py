"""Canopy optics: radiative transfer, its inversion, and narrow-band indices."""
