"""Looking at results. Importing this loads xarray and Matplotlib."""

from vmdg.io.analysis.fits import fit_frequency, fit_growth
from vmdg.io.analysis.plots import plot_run
from vmdg.io.analysis.run import open_run
from vmdg.io.analysis.spectra import omnidirectional_spectrum
from vmdg.io.analysis.velocity import distribution, hermite_spectrum

__all__ = [
    "distribution",
    "fit_frequency",
    "fit_growth",
    "hermite_spectrum",
    "omnidirectional_spectrum",
    "open_run",
    "plot_run",
]
