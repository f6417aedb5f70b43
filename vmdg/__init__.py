"""vmdg: a Hermite discontinuous Galerkin solver for the Vlasov-Maxwell equations.

The public interface is the names here and in `vmdg.analysis`. The sub-packages are internal.
"""

from vmdg.backends.backend import Backend
from vmdg.errors import InputError, RunError, VmdgWarning
from vmdg.framework.adaptation import FollowPlasma
from vmdg.framework.hermite import HermiteBasis
from vmdg.framework.mesh import Mesh
from vmdg.framework.mode_matrix import ModeMatrix
from vmdg.framework.model import Model, evaluate
from vmdg.framework.operators import Only
from vmdg.framework.projection import GivenField
from vmdg.framework.schedule import Every
from vmdg.framework.simulation import Simulation
from vmdg.framework.space import PhaseSpace
from vmdg.framework.species import Species
from vmdg.framework.state import State
from vmdg.framework.terms import Flux, Linear, Product, electromagnetic
from vmdg.integrators.methods import BS3, DOPRI5, FEHLBERG5, RK4, SSPRK3
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.tableau import Tableau
from vmdg.io.checkpoints import Checkpoints, load_checkpoint, resume
from vmdg.io.compare import compare_backends
from vmdg.io.deck.build import Deck, load_deck, parse_deck
from vmdg.io.history import History
from vmdg.io.runner import run_deck
from vmdg.io.snapshots import Snapshots
from vmdg.physics.boundaries import GhostState, Open, Wall
from vmdg.physics.collisions import DoughertyCollisions, Hypercollisions
from vmdg.physics.distributions import Distribution, Maxwellian
from vmdg.physics.drivers import AbsorbingLayer, Antenna, ExternalFields
from vmdg.physics.initial import InitialState
from vmdg.physics.invariants import invariants
from vmdg.physics.maxwell import MaxwellFlux, PlasmaCurrent
from vmdg.physics.moments import sample, sample_points
from vmdg.physics.noise import Noise
from vmdg.physics.probes import Probe
from vmdg.physics.vlasov import HermiteTransport, LorentzForce
from vmdg.version import __version__

__all__ = [
    "AbsorbingLayer",
    "Antenna",
    "BS3",
    "Backend",
    "Checkpoints",
    "DOPRI5",
    "Deck",
    "Distribution",
    "DoughertyCollisions",
    "Every",
    "ExternalFields",
    "FEHLBERG5",
    "Flux",
    "FollowPlasma",
    "GhostState",
    "GivenField",
    "HermiteBasis",
    "HermiteTransport",
    "History",
    "Hypercollisions",
    "InitialState",
    "InputError",
    "Linear",
    "LorentzForce",
    "MaxwellFlux",
    "Maxwellian",
    "Mesh",
    "ModeMatrix",
    "Model",
    "Noise",
    "Only",
    "Open",
    "PhaseSpace",
    "PlasmaCurrent",
    "Probe",
    "Product",
    "RK4",
    "RunError",
    "RungeKutta",
    "SSPRK3",
    "Simulation",
    "Snapshots",
    "Species",
    "State",
    "Tableau",
    "VmdgWarning",
    "Wall",
    "__version__",
    "compare_backends",
    "electromagnetic",
    "evaluate",
    "invariants",
    "load_checkpoint",
    "load_deck",
    "parse_deck",
    "resume",
    "run_deck",
    "sample",
    "sample_points",
]
