"""Results, and their files and plots. matplotlib, xarray and zarr are imported only when they are used."""
