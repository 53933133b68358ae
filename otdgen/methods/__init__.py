"""The mathematics of each analysis, for one batch of points."""
