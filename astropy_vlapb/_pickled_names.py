"""The names under which earlier releases pickled classes that have since moved.

A pickle names each object's module and class, and its attributes. Each former module stands in
``sys.modules`` as an empty shell that finds today's classes on request, so nothing is imported
until such a pickle is loaded.
"""

import sys
from abc import ABC
from importlib import import_module
from types import ModuleType

_PACKAGE = "astropy_vlapb"

# For each former module: its classes, and where each is now. Besides the public classes, these
# are the mask of a corrected cube, and the parts of a lazy result that is yet to be computed.
_MOVED_CLASSES: dict[str, dict[str, str]] = {
    # Release 0.1.0
    "_correction": {},
    "_correction.arrays": {"_ChunkTask": "_engine.in_memory._ChunkTask"},
    "_correction.channels": {
        "_Folded": "_engine.channel_beams._PolynomialBeams",
        "_Tabulated": "_engine.channel_beams._TabulatedBeams",
    },
    "_correction.kernel": {
        "Kernel": "_engine.calculation.Calculation",
        "BeamOperation": "_pickled_names._FormerBeamOperation",
    },
    "_correction.taylor": {"TaylorResult": "_operations.taylor.TaylorResult"},
    "_correction.taylor_solve": {"TaylorOperation": "_engine.taylor_solver.TaylorSolver"},
    # Releases 0.1.0 and 0.2.0
    "_observation.describe": {"Observation": "_observation.summary.Observation"},
    "_observation.geometry": {"OffsetField": "_observation.offsets.OffsetMap"},
    # Release 0.2.0
    "_engine.arrays": {"_ChunkTask": "_engine.in_memory._ChunkTask"},
    "_engine.channels": {
        "_Folded": "_engine.channel_beams._PolynomialBeams",
        "_Tabulated": "_engine.channel_beams._TabulatedBeams",
    },
    "_engine.kernel": {
        "Kernel": "_engine.calculation.Calculation",
        "BeamUncertainty": "_engine.arithmetic.BeamUncertainty",
        "BeamValues": "_engine.arithmetic.BeamValues",
        "OverBeam": "_engine.arithmetic.OverBeam",
        "TimesBeam": "_engine.arithmetic.TimesBeam",
    },
    "_engine.taylor_solve": {"TaylorSolver": "_engine.taylor_solver.TaylorSolver"},
    "_images.cubes": {"_FiniteMask": "_images.memory.spectral_cube_adapter._FiniteMask"},
    "_mosaic.joining": {"MosaicResult": "_mosaic.core.MosaicResult"},
    "_mosaic.output_grid": {"Placement": "_mosaic.placement.Placement"},
    "_mosaic.pointed_image": {"PointedImage": "_mosaic.pointing_image.PointingImage"},
}

# For each former class: its attributes that have another name now.
_RENAMED_ATTRIBUTES: dict[str, dict[str, str]] = {
    "_ChunkTask": {"kernel": "calculation", "_last": "_last_offsets"},
    "Kernel": {"field": "offsets", "operation": "arithmetic"},
    "Placement": {"own": "source", "there": "target"},
    "PointedImage": {"beam": "primary_beam"},
}


def _with_renamed_attributes(current: type, new_names: dict[str, str]) -> type:
    """Return a stand-in class, whose objects turn into the current class as they are loaded."""

    class Former:
        def __setstate__(self, state: dict[str, object]) -> None:
            for name, value in state.items():
                vars(self)[new_names.get(name, name)] = value
            self.__class__ = current

    return Former


# An object can change its class only for one with the same base.
class _FormerBeamOperation(ABC):  # noqa: B024
    """The one class that release 0.1.0 had for three actions, each of which now has its own."""

    def __setstate__(self, state: dict[str, object]) -> None:
        class_names = {"correct": "OverBeam", "attenuate": "TimesBeam", "beam": "BeamValues"}
        arithmetic = import_module(f"{_PACKAGE}._engine.arithmetic")
        vars(self).update(beams=state["_beams"], _floor=state["_floor"], _fill=state["_fill"])
        self.__class__ = getattr(arithmetic, class_names[str(state["_action"])])


class _FormerModule(ModuleType):
    """A module of an earlier release, which offers only the classes that were pickled."""

    def __getattr__(self, name: str) -> type:
        moved = _MOVED_CLASSES[self.__name__.removeprefix(f"{_PACKAGE}.")]
        if name not in moved:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        module, _, current_name = moved[name].rpartition(".")
        current: type = getattr(import_module(f"{_PACKAGE}.{module}"), current_name)
        if name in _RENAMED_ATTRIBUTES:
            return _with_renamed_attributes(current, _RENAMED_ATTRIBUTES[name])
        return current


def register_former_modules() -> None:
    """Let `pickle` find the modules of earlier releases."""
    for module in _MOVED_CLASSES:
        name = f"{_PACKAGE}.{module}"
        sys.modules[name] = _FormerModule(name)
