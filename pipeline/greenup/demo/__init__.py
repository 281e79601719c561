"""A simulated landscape with known answers, written as the files that users have."""
