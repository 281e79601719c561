"""A study as a whole: load it, plan it, size it, carry it out, and say how far it is."""
