"""A wing: FPAR and pigments, from their physics to their sections of the report."""
