"""vmdg: a Hermite discontinuous Galerkin solver for the Vlasov-Maxwell equations.

The public interface is the names here and in `vmdg.analysis`. The sub-packages are internal.
"""

from vmdg.backends.backend import Backend
from vmdg.errors import InputError, RunError, VmdgWarning
from vmdg.framework.callbacks import Every
from vmdg.framework.discretisation.basis import HermiteBasis, VelocityBasis
from vmdg.framework.discretisation.given import GivenField
from vmdg.framework.discretisation.mesh import Mesh
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import Species
from vmdg.framework.discretisation.state import State
from vmdg.framework.discretisation.tabulated import Tabulated
from vmdg.framework.equations.operators import Only
from vmdg.framework.equations.terms import Flux, Linear, Product, electromagnetic
from vmdg.framework.model import Model, evaluate
from vmdg.framework.simulation import Simulation
from vmdg.framework.steering.adaptation import FollowPlasma
from vmdg.integrators.methods import ARK3, BS3, DG84, DG124, DOPRI5, FEHLBERG5, RK4, SSPRK3
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.tableau import AdditiveTableau, Tableau
from vmdg.io.checkpoints import Checkpoints, load_checkpoint, regrid, resume
from vmdg.io.companion import Companion
from vmdg.io.deck.build import load_deck, parse_deck
from vmdg.io.deck.deck import Accuracy, Deck
from vmdg.io.history import History
from vmdg.io.snapshots import Snapshots
from vmdg.physics.boundaries import Absorbing, GhostState, Open, Wall
from vmdg.physics.diagnostics.invariants import invariants
from vmdg.physics.diagnostics.probes import Probe
from vmdg.physics.diagnostics.sampling import sample, sample_points
from vmdg.physics.field_models.electrostatic import Electrostatic
from vmdg.physics.field_models.fluid_electrons import FluidElectrons
from vmdg.physics.field_models.hybrid import Hybrid
from vmdg.physics.initial.distributions import Distribution, Maxwellian
from vmdg.physics.initial.noise import Noise
from vmdg.physics.initial.state import InitialState
from vmdg.physics.laser import Laser
from vmdg.physics.operators.cleaning import Cleaning
from vmdg.physics.operators.collisions import CollisionsBetween, DoughertyCollisions
from vmdg.physics.operators.drivers import AbsorbingLayer, Antenna, ExternalFields
from vmdg.physics.operators.hypercollisions import Hypercollisions
from vmdg.physics.operators.maxwell import MaxwellFlux, PlasmaCurrent
from vmdg.physics.operators.sources import Source
from vmdg.physics.operators.vlasov import HermiteTransport, LorentzForce
from vmdg.physics.units import Units
from vmdg.physics.waves.eigenmode import Eigenmode
from vmdg.version import __version__
from vmdg.workflows.compare import compare_backends
from vmdg.workflows.converge import converge
from vmdg.workflows.export import export
from vmdg.workflows.run import run_deck
from vmdg.workflows.scan import scan
from vmdg.workflows.waves import waves

__all__ = [
    "ARK3",
    "AbsorbingLayer",
    "Absorbing",
    "Accuracy",
    "Electrostatic",
    "FluidElectrons",
    "Hybrid",
    "Companion",
    "converge",
    "AdditiveTableau",
    "CollisionsBetween",
    "Cleaning",
    "Source",
    "Antenna",
    "BS3",
    "Backend",
    "Checkpoints",
    "DG84",
    "DG124",
    "DOPRI5",
    "Deck",
    "Distribution",
    "DoughertyCollisions",
    "Eigenmode",
    "Every",
    "ExternalFields",
    "FEHLBERG5",
    "Flux",
    "FollowPlasma",
    "GhostState",
    "GivenField",
    "HermiteBasis",
    "VelocityBasis",
    "HermiteTransport",
    "History",
    "Hypercollisions",
    "InitialState",
    "InputError",
    "Laser",
    "export",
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
    "Tabulated",
    "Units",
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
    "regrid",
    "resume",
    "scan",
    "run_deck",
    "sample",
    "sample_points",
    "waves",
]
