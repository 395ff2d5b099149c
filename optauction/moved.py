"""Keeps the old paths of moved code importable, since a pickle names each class by its module.

Paths are relative to the package. A new home may itself have moved since: old entries need no change.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

_PREFIX = "optauction."

# Each old module, with the modules that now hold its names, which are searched in order. The old module may
# still exist, with only some of its names. The entry of a package covers the modules in it.
MOVED: dict[str, tuple[str, ...]] = {
    "analysis.audit_report": ("analysis.auditing.report",),
    "analysis.audit_trial": ("analysis.auditing.trial",),
    "analysis.auditing": ("analysis.auditing.search",),
    "analysis.simulation_result": ("analysis.simulation.result",),
    "interference.first_fit": ("interference.greedy.first_fit",),
    "mechanism.batch": ("pricing.rows",),
    "mechanism.breakpoints": ("pricing.breakpoints",),
    "mechanism.core": ("pricing.core",),
    "mechanism.ties": ("pricing.ties",),
    "online.baselines": ("online.mechanisms.baselines",),
    "online.draws": ("online.mechanisms.draws",),
    "online.fair": ("online.mechanisms.fair",),
    "online.sellers": ("online.mechanisms.sellers",),
    "online.truthful": ("online.mechanisms.truthful",),
    "online.units": ("online.mechanisms.units",),
    "origin": ("mechanism.origin",),
    "priors.discrete": ("priors.families.discrete",),
    "priors.elementary": ("priors.families.elementary",),
    "priors.formula": ("priors.families.formula",),
    "priors.from_scipy": ("priors.families.scipy_laws", "priors.outside.from_scipy"),
    "priors.mixture": ("priors.families.mixture",),
    "priors.schedule": ("priors.ironing.schedule", "priors.ironing.pieces"),
    "priors.special": ("priors.families.special", "priors.families.normal"),
    "priors.syntax": ("priors.parsing.syntax",),
}
# By old module and old name: the new name, and the new names of a class's slots.
RENAMED = {("online.units", "Grant"): "Sale"}
RENAMED_SLOTS = {
    ("interference.first_fit", "Request"): {"steady": "is_monotone", "tangled": "self_interfering"},
}


def install() -> None:
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        old = name.removeprefix(_PREFIX)
        if old == name or not any(f"{old}.".startswith(f"{moved}.") for moved in MOVED):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.loader is None:  # a folder of stale bytecode has no loader
            spec = ModuleSpec(name, None, is_package=True)
        elif old not in MOVED:
            return None
        if not (homes := _homes(old)):
            return None
        spec.loader = _Loader(spec.loader, partial(_look_up, old, homes))  # type: ignore[assignment]
        return spec


class _Loader:
    """Runs what is left of a module, if anything, and lets it find its other names elsewhere."""

    def __init__(self, own: Any, look_up: Any) -> None:
        self._own, self._look_up = own, look_up

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        if self._own is not None:
            module.__loader__ = module.__spec__.loader = self._own
            self._own.exec_module(module)
        vars(module).setdefault("__getattr__", self._look_up)


def _homes(old: str) -> tuple[str, ...]:
    if old in MOVED or not old:
        return MOVED.get(old, ())
    package, _, last = old.rpartition(".")
    return tuple(f"{home}.{last}" for home in _homes(package) if _has_module(_module(home), last))


def _look_up(old: str, homes: tuple[str, ...], name: str) -> Any:
    # Python asks a package for each of its modules before importing it, and that must load nothing else.
    if not name.startswith("__") and not _has_module(_module(old), name):
        for home in homes:
            if (found := getattr(_module(home), RENAMED.get((old, name), name), None)) is not None:
                for former, slot in RENAMED_SLOTS.get((old, name), {}).items():
                    setattr(found, former, getattr(found, slot))
                return found
    raise AttributeError(f"module {_PREFIX + old!r} has no attribute {name!r}")


def _module(path: str) -> ModuleType:
    return import_module(_PREFIX + path)


def _has_module(package: ModuleType, name: str) -> bool:
    from importlib.util import find_spec

    return "__path__" in vars(package) and find_spec(f"{package.__name__}.{name}") is not None
