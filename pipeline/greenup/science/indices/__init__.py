"""Vegetation indices and their weights, from red and near-infrared reflectance."""
