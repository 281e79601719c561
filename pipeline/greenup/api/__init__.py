"""The xarray fronts of the public functions."""
