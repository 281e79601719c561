"""Satellite products. `registry.py` lists them; each family has a module of its own."""
