"""Reading and drawing results. This package alone imports xarray and Matplotlib."""
