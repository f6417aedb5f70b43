"""Opening, fitting and drawing finished runs. Importing this loads xarray and Matplotlib."""

from vmdg.analysis.fits import fit_frequency, fit_growth
from vmdg.analysis.modes import plot_waves
from vmdg.analysis.plots import plot, plot_run
from vmdg.analysis.run import open_run
from vmdg.analysis.scans import open_scan
from vmdg.analysis.spectra import dispersion_spectrum, omnidirectional_spectrum, plot_spectrum
from vmdg.analysis.transfer import field_particle_correlation, flux_function
from vmdg.analysis.velocity import distribution, hermite_spectrum

__all__ = [
    "dispersion_spectrum",
    "distribution",
    "field_particle_correlation",
    "flux_function",
    "fit_frequency",
    "fit_growth",
    "hermite_spectrum",
    "omnidirectional_spectrum",
    "open_run",
    "open_scan",
    "plot",
    "plot_run",
    "plot_spectrum",
    "plot_waves",
]
