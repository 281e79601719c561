"""The season engine: index series in, season dates out. `engine.py` shows the steps in order."""
