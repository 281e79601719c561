"""Readers of what users have: satellite files, climate, regions, tables and study files."""
