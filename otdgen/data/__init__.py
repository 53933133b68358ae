"""Measured data: tables, their splines, and the files that they come from. Nothing here knows about equations."""
