"""Keep the imports and the pickles of earlier releases working.

A pickle names each class by its module, and holds the attributes that the class had then. So
every old module stays importable, and each class whose attributes have changed has a function
here that takes the old ones to today's. Format 1 kept a model's data in private attributes, and
format 2 has a `step`, a `schedule` or a `chain`. Cached results are dropped, and found again.
"""

import importlib
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .continuous.age import AgeStructuredModel
from .continuous.age_scheme import Rates
from .continuous.delay import DelayModel
from .demography import patches
from .discrete.fast_process import FastProcess
from .discrete.matrix import MatrixModel
from .discrete.reduced import name_variables
from .discrete.report import Report
from .discrete.sensitivity import Sensitivities
from .discrete.spread import SpreadDeathsStep
from .discrete.step import Step
from .discrete.two_scale_step import TwoScaleStep
from .model import LinearModel, Model, copy_with, uncached
from .reduction import Reduction
from .stochastic.model import StochasticModel
from .varying.model import ReducedTimeVaryingModel, TimeVaryingModel
from .varying.schedule import ReducedSchedule, Schedule

State = dict[str, Any]

#: Each old module, and the one that holds its names.
MOVED = {
    "discrete.ensembles": "stochastic.ensembles",
    "discrete.environments": "varying.environments",
    "discrete.ergodicity": "varying.ergodicity",
    "discrete.ergodicity_hypotheses": "varying.hypotheses",
    "discrete.fast_changing": "varying.fast_changing",
    "discrete.growth": "stochastic.growth",
    "discrete.markov": "stochastic.markov",
    "discrete.moments": "stochastic.moments",
    "discrete.nonlinear": "nonlinear.two_scale_map",
    "discrete.nonlinear_map": "nonlinear.maps",
    "discrete.stochastic": "stochastic.model",
    "discrete.stochastic_reduced": "stochastic.model",
    "discrete.time_varying": "varying.model",
    "discrete.time_varying_periodic": "varying.periodic",
    "discrete.time_varying_reduced": "varying.model",
}
#: Each module that has lost a name, and the one that holds it.
MOVED_NAMES = {
    ("discrete.step", "TwoScaleStep"): "discrete.two_scale_step",
    ("nonlinear.calculus", "Checked"): "nonlinear.functions",
    ("varying.brackets", "Envelope"): "discrete.brackets",
}


def _public(old: State, *names: str) -> State:
    """Take those of these attributes that are there, under their names without the underscore."""
    return {name: old[f"_{name}"] for name in names if f"_{name}" in old}


def _births(value: Any) -> Any:
    """Format 2 held a message in place of births that were not known."""
    return None if isinstance(value, str) else value


def _step(old: State) -> State:
    stale = "_power", "_powered", "_factors"
    return {name: _births(value) for name, value in old.items() if name not in stale}


def _matrix_model(old: State) -> State:
    if "step" in old:
        # Format 2 rescaled the rates to spread deaths, which was wrong, but kept the given ones.
        if once := getattr(old["step"], "_once", None):
            rates = once.slow, once.fast, once.k, once.labels, once.slow_births
            old["step"] = SpreadDeathsStep(*rates)
        if "_full_births" in old:
            old["_full"] = Step(old["reduction"].M, _births(old.pop("_full_births")))
        return old
    kept = "size", "labels", "k", "groups", "family", "sizes", "eps"
    new = {name: old[name] for name in kept if name in old}
    if "k" in old:
        new["step"] = TwoScaleStep(old["_slow"], old["_fast"], old["k"], old["labels"])
        return new
    new["step"] = Step(old["_operator"])
    if "family" in old:
        new |= {"_fast": old["_fast"], "_births": None}
    if "_modes" in old:
        modes, labels = old["_modes"], old["_state_labels"]
        reduction = Reduction(modes.B, modes.C, modes.T, old["_slow"], 0)
        new |= {
            "labels": name_variables(modes, labels, old["_groups"]),
            "reduction": _with_settled(reduction, old["_settled"]),
            "_full_size": modes.B.shape[0],
            "_full_labels": labels,
        }
    return new


def _with_settled(reduction: Any, settled: object) -> Reduction:
    """Give a reduction its B T^k, which format 1 held in place of k."""
    vars(reduction)["settled"] = settled
    return reduction


def _time_varying(old: State) -> State:
    if "schedule" in old:
        return old
    new = {name: old[name] for name in ("size", "labels", "cycle_length", "limit")}
    if "_full" in old:
        # A full model that is still being restored comes back for this one, below.
        ready = hasattr(old["_full"], "schedule")
        schedule = ReducedSchedule(old["_full"].schedule) if ready else None
        return new | {"_full": old["_full"], "schedule": schedule}
    new["schedule"] = Schedule(old.get("_function", old["_known"]), old["limit"])
    if hasattr(old.get("_reduced"), "schedule"):
        object.__setattr__(old["_reduced"], "schedule", ReducedSchedule(new["schedule"]))
    return new


def _stochastic(old: State) -> State:
    if "chain" in old:
        return old
    new = {name: old[name] for name in ("environments", "size", "labels")}
    new["chain"] = old["_chain"]
    if "_each" in old:
        own = zip((each.reduction for each in old["_each"]), old["_scales"], strict=True)
        new |= {
            "pairs": old["pairs"],
            "_full": copy_with(
                LinearModel(), size=old["_full_size"], labels=old["_full_labels"]
            ),
            "_reductions": [
                _with_settled(r.in_units(d), (r.settled * d).tocsr()) for r, d in own
            ],
        }
    return new


def _age_model(old: State) -> State:
    if "cells" in old:
        return old
    cells = Rates(old["_mortality"], old["_fertility"], old["_migration"])
    return _public(old, "eps", "max_age", "ages", "shares") | {
        "age_step": old["_step"],
        "_shape": old["_shape"],
        "cells": cells,
        "halves": Rates(*(np.repeat(table, 2, axis=0) for table in cells)),
    }


def _delay_model(old: State) -> State:
    if "matrix" in old:
        return old
    new = old | _public(old, "matrix", "delayed", "delays", "slow")
    new["size"] = len(old["_matrix"])
    if groups := old.get("_groups"):
        new |= {"B": old["_right"][:, :groups], "C": old["_left"][:groups]}
    if "_lift" in old:
        new |= {"B": old["_lift"], "C": old["_restriction"], "_full_labels": None}
    return new


#: Each class whose attributes have changed, and what brings them up to date.
_MIGRATIONS: dict[type, Callable[[State], State]] = {
    Step: _step,
    MatrixModel: _matrix_model,
    TimeVaryingModel: _time_varying,
    StochasticModel: _stochastic,
    AgeStructuredModel: _age_model,
    DelayModel: _delay_model,
    Schedule: lambda old: {"given": old.pop("known")} | old if "known" in old else old,
    FastProcess: lambda old: {"labels": (), "which": np.arange(len(old["sizes"]))} | old,
    Report: lambda old: (
        {"lower": old["accuracy"].lower, "upper": old["accuracy"].upper} | old
    ),
    Sensitivities: lambda old: (
        old | {"_model": getattr(old["_model"], "step", old["_model"])}
    ),
}


def _restore(item: object, state: State) -> None:
    """Set the attributes of an object that is being unpickled."""
    migrate = next(how for kind, how in _MIGRATIONS.items() if isinstance(item, kind))
    vars(item).update(uncached(item, migrate(state)))
    if isinstance(item, Model):
        vars(item)["_locked"] = True


def keep_releases_working() -> None:
    """Register each module under its old name too, and each class's migration."""
    for old, new in MOVED.items():
        module = importlib.import_module(f"aggcore.{new}")
        sys.modules[f"aggcore.{old}"] = module
        package, name = old.split(".")
        setattr(sys.modules[f"aggcore.{package}"], name, module)
    for kind in _MIGRATIONS:
        kind.__setstate__ = _restore  # type: ignore[attr-defined]
    for (old, name), new in MOVED_NAMES.items():
        found = getattr(importlib.import_module(f"aggcore.{new}"), name)
        setattr(importlib.import_module(f"aggcore.{old}"), name, found)
    # Pickles name these two, and the migrations replace them.
    vars(patches)["SpreadStep"] = TwoScaleStep
    ReducedTimeVaryingModel._reduce = None  # type: ignore[attr-defined]
