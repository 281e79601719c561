"""Figures and the report page.

Planning a run imports these modules, so they import matplotlib, which is slow, only to draw.
"""
