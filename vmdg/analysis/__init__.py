"""Opening, fitting and drawing finished runs. Importing this loads xarray and Matplotlib."""

from vmdg.analysis.fits import fit_frequency, fit_growth
from vmdg.analysis.modes import plot_waves
from vmdg.analysis.plots import plot_run
from vmdg.analysis.run import open_run
from vmdg.analysis.spectra import omnidirectional_spectrum
from vmdg.analysis.velocity import distribution, hermite_spectrum

__all__ = [
    "distribution",
    "fit_frequency",
    "fit_growth",
    "hermite_spectrum",
    "omnidirectional_spectrum",
    "open_run",
    "plot_run",
    "plot_waves",
]
