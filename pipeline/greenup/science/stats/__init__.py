"""Trends, sensitivities and their significance. Arrays have years first and NaN for missing."""
