"""Build labelled models from vital rates, so that nobody assembles block matrices by hand."""

# Released programs may import these from here.
# ruff: noqa: F401
from .activities import activity_model
from .ages import age_patch_model, leslie, season_model
from .life_tables import life_table_rates
from .movement import movement_matrix
from .rates import OPEN_CLASS_LIMIT, renormalise
from .stages import stage_patch_model
