"""Approximate aggregation of population models with a fast and a slow process.

Entry (i, j) of every matrix is the flow from j to i. Figures and sliders are in
`aggcore.display`, which is imported separately because it loads matplotlib.
"""

from .comparison import Comparison
from .continuous.age import AgeStructuredModel, ReducedAgeModel
from .continuous.delay import DelayModel, ReducedDelayModel, TwoScaleDelayModel
from .continuous.ode import ODEModel
from .continuous.slow_fast import Hyperbolicity, ReducedODE, SlowFastODE
from .continuous.solution import Solution
from .demography.activities import activity_model
from .demography.ages import age_patch_model, leslie, season_model
from .demography.life_tables import life_table_rates
from .demography.movement import movement_matrix
from .demography.rates import renormalise
from .demography.stages import stage_patch_model
from .discrete.accuracy import Accuracy
from .discrete.brackets import Envelope
from .discrete.matrix import CollapsedModel, MatrixModel
from .discrete.perturbed import PerturbedModel
from .discrete.reduced import ReducedModel
from .discrete.report import Report
from .discrete.sensitivity import Sensitivities
from .discrete.two_scale import TwoScaleModel
from .errors import ModelError, ModelWarning, SolverError, TooLargeError
from .examples import example_file
from .moved import keep_releases_working
from .nonlinear.conserved import conserved_quantities
from .nonlinear.equilibria import Equilibrium
from .nonlinear.maps import BifurcationDiagram, MapModel, bifurcation_diagram
from .nonlinear.two_scale_map import NonlinearModel, ReducedMap
from .nonnegative.contraction import (
    Contraction,
    birkhoff_coefficient,
    is_allowable,
    projective_distance,
)
from .nonnegative.ergodic_set import ErgodicSet
from .nonnegative.graph import (
    communicating_classes,
    cyclic_classes,
    is_irreducible,
    is_primitive,
    period,
)
from .nonnegative.spectrum import Perron, damping_ratio, perron
from .results import LabelledArray
from .stochastic.ensembles import Ensemble, QuasiExtinction
from .stochastic.growth import StochasticGrowthRate
from .stochastic.model import ReducedStochasticModel, StochasticModel
from .tables.matrices import read_matrix
from .tables.rates import read_model, read_models
from .varying.brackets import GrowthBounds
from .varying.fast_changing import fast_changing_model
from .varying.hypotheses import ErgodicityHypotheses, ErgodicityVerdict
from .varying.model import ReducedTimeVaryingModel, TimeVaryingModel

__all__ = [
    "Accuracy",
    "AgeStructuredModel",
    "BifurcationDiagram",
    "CollapsedModel",
    "Comparison",
    "Contraction",
    "DelayModel",
    "Ensemble",
    "Envelope",
    "Equilibrium",
    "ErgodicSet",
    "ErgodicityHypotheses",
    "ErgodicityVerdict",
    "GrowthBounds",
    "Hyperbolicity",
    "LabelledArray",
    "MapModel",
    "MatrixModel",
    "ModelError",
    "ModelWarning",
    "NonlinearModel",
    "ODEModel",
    "Perron",
    "PerturbedModel",
    "QuasiExtinction",
    "ReducedAgeModel",
    "ReducedDelayModel",
    "ReducedMap",
    "ReducedModel",
    "ReducedODE",
    "ReducedStochasticModel",
    "ReducedTimeVaryingModel",
    "Report",
    "Sensitivities",
    "SlowFastODE",
    "Solution",
    "SolverError",
    "StochasticGrowthRate",
    "StochasticModel",
    "TimeVaryingModel",
    "TooLargeError",
    "TwoScaleDelayModel",
    "TwoScaleModel",
    "activity_model",
    "age_patch_model",
    "bifurcation_diagram",
    "birkhoff_coefficient",
    "communicating_classes",
    "conserved_quantities",
    "cyclic_classes",
    "damping_ratio",
    "example_file",
    "fast_changing_model",
    "is_allowable",
    "is_irreducible",
    "is_primitive",
    "leslie",
    "life_table_rates",
    "movement_matrix",
    "period",
    "perron",
    "projective_distance",
    "read_matrix",
    "read_model",
    "read_models",
    "renormalise",
    "season_model",
    "stage_patch_model",
]

keep_releases_working()
