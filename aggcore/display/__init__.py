"""Figures, sliders and printed checks. Importing this module loads matplotlib."""

from .checking import check_close, check_order, check_rate
from .figures import show
from .plots import plot_comparison, plot_life_cycle
from .sliders import slider
from .style import AUXILIARY, COLORS, FULL, FULL_WIDE, GUIDE, REDUCED, use_style

__all__ = [
    "AUXILIARY",
    "COLORS",
    "FULL",
    "FULL_WIDE",
    "GUIDE",
    "REDUCED",
    "check_close",
    "check_order",
    "check_rate",
    "plot_comparison",
    "plot_life_cycle",
    "show",
    "slider",
    "use_style",
]
