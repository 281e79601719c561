"""Zones and land cover: what a pixel belongs to."""
