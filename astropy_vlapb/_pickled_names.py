"""The names under which earlier releases pickled classes that have since moved or changed.

A pickle names each object's module and class, and its attributes. Each former module stands in
``sys.modules`` as an empty shell that finds today's classes on request, so nothing is imported
until such a pickle is loaded. Besides the public classes, users' pickles hold the parts of models,
the mask of a corrected cube, and the parts of a lazy result that is yet to be computed.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

_PACKAGE = "astropy_vlapb"

# For each of today's modules, the former ones whose classes it holds.
_FORMER_MODULES = {
    "_beams.bands": ["_models.bandwidth"],
    "_beams.base": ["_models.base"],
    "_beams.channels": ["_correction.channels", "_engine.channel_beams", "_engine.channels"],
    "_beams.entry_points": ["_saving.entry_points"],  # which an editable install may still name
    "_beams.laws": ["_models.laws"],
    "_beams.pattern": ["_models.pattern"],
    "_beams.published": ["_models.memo", "_models.published"],
    "_beams.uncertainty": ["_models.uncertainty"],
    "_correcting.arithmetic": [
        "_correction.kernel",
        "_engine.arithmetic",
        "_engine.calculation",
        "_engine.kernel",
    ],
    "_correcting.describe": ["_observation.describe", "_observation.summary"],
    "_correcting.image_models": [
        "_image_models.fixed_beam",
        "_image_models.pixel_beam",
        "_image_models.spectral_beam",
    ],
    "_correcting.lazy": ["_correction.arrays", "_engine.arrays", "_engine.in_memory"],
    "_correcting.taylor": ["_correction.taylor", "_operations.taylor"],
    "_correcting.taylor_matrices": [
        "_correction.taylor_solve",
        "_engine.taylor_solve",
        "_engine.taylor_solver",
    ],
    "_io.casa_tables": ["_visibilities.reading"],
    "_io.cube": ["_images.cubes", "_images.memory.spectral_cube_adapter"],
    "_io.pixels": ["_images.encoding", "_images.pixels", "_images.stored.shared_file"],
    "_mosaic.combining": ["_mosaic.combiner"],
    "_mosaic.core": ["_mosaic.joining"],
    "_mosaic.taylor": ["_mosaic.taylor.core"],
    "_observation.grid": ["_observation.geometry", "_observation.offsets"],
    "_observation.ms_selection": ["_visibilities.measurement_set"],
    "_pointings.image": ["_mosaic.pointed_image", "_mosaic.pointing_image"],
    "_pickled_names": ["_mosaic.lazy_mosaic", "_noise_image.lazy_noise"],
    "_pointings.placement": ["_mosaic.output_grid", "_mosaic.placement"],
}

_RENAMED_CLASSES = {
    "BeamOperation": "BeamValues",
    "_ChunkTask": "ChunkTask",
    "_Folded": "_PolynomialBeams",
    "_PlaneBeam": "PlaneBeam",
    "_Tabulated": "_TabulatedBeams",
    "Kernel": "Calculation",
    "OffsetField": "OffsetMap",
    "PointedImage": "PointingImage",
    "TaylorOperation": "TaylorSolver",
}

# An upgrade edits an object's attributes, and may return the class that it now belongs to.
State = dict[str, Any]
Upgrade = Callable[[State], type | None]


def _current(module: str, name: str) -> Any:
    return getattr(import_module(f"{_PACKAGE}.{module}"), name)


def _renaming(**new_names: str) -> Upgrade:
    def upgrade(state: State) -> None:
        for old_name in new_names.keys() & state.keys():
            state[new_names[old_name]] = state.pop(old_name)

    return upgrade


def _by_action(state: State) -> type | None:
    """Return the class of an action, of which release 0.1.0 had three in one class."""
    if "_action" not in state:
        return None
    class_names = {"correct": "OverBeam", "attenuate": "TimesBeam", "beam": "BeamValues"}
    state["beams"] = state.pop("_beams")
    return _current("_correcting.arithmetic", class_names[state.pop("_action")])


def _with_mixing(state: State) -> None:
    """Move a Taylor solver's matrices into the class that mosaics share."""
    mixing = object.__new__(_current("_correcting.taylor_matrices", "TermMixing"))
    mixing.beams = state.pop("_beams")
    mixing.triangle = state.pop("_triangle")
    mixing._products = state.pop("_products")
    state["_mixing"] = mixing


def _with_pattern(state: State) -> None:
    """Give a map of offsets a beam in place of a centre. Every beam of that time was round."""
    x_0, y_0 = state.pop("centre")
    round_law = _current("_beams.laws", "Law")()
    state["pattern"] = _current("_beams.pattern", "BeamPattern")("", round_law, x_0=x_0, y_0=y_0)


def _with_place(state: State) -> None:
    state["_where"] = state["arcmin"] ** 2


def _with_work(state: State) -> None:
    """Part the work on a calculation's chunk from the task that wraps it."""
    calculation = state.get("calculation") or state["kernel"]
    work_class = _current("_correcting.lazy", "_CalculateChunk")
    work = work_class(calculation, state["encodings"], state["output"])
    edges = state["edges"]
    state.clear()
    state.update(work=work, edges=edges)


class ChunkTask:
    """A task of a lazy mosaic or noise, as dask called it up to 0.3.0: with its channels first."""

    def __call__(self, channel_numbers: Any, *chunks: Any) -> Any:
        channels = slice(int(channel_numbers[0]), int(channel_numbers[-1]) + 1)
        state = vars(self)
        if "image" in state:
            return _current("_pointings.lazy", "_MeasureChunk")(**state)(
                (channels,), chunks
            ).ravel()
        sky = (slice(0, length) for length in state["combiner"].shape[2:])
        return _current("_mosaic.lazy", "_MosaicOfChunk")(**state)(
            (slice(0, 2), channels, *sky), chunks
        )


# By today's module and today's name of the class.
_UPGRADES: dict[str, Upgrade] = {
    "_correcting.arithmetic.BeamValues": _by_action,
    "_correcting.arithmetic.Calculation": _renaming(field="offsets", operation="arithmetic"),
    "_correcting.image_models._BeamAtPlace": _with_place,
    "_correcting.image_models.PlaneBeam": _renaming(_last_offset2="_last_places"),
    "_correcting.lazy.ChunkTask": _with_work,
    "_correcting.taylor_matrices.TaylorSolver": _with_mixing,
    "_observation.grid.OffsetMap": _with_pattern,
    "_pointings.image.PointingImage": _renaming(beam="primary_beam"),
    "_pointings.placement.Placement": _renaming(own="source", there="target"),
}


def _upgrading(current: type, upgrade: Upgrade) -> type:
    """Return a stand-in class, whose objects turn into today's as they are loaded."""

    class Former(current):
        def __setstate__(self, state: State) -> None:
            new_class = upgrade(state) or current
            self.__dict__.update(state)
            object.__setattr__(self, "__class__", new_class)  # which may be frozen

    return Former


class _FormerModule(ModuleType):
    """A module of an earlier release, which offers the classes of its successor."""

    successor = ""

    def __getattr__(self, name: str) -> Any:
        if not self.successor or name.startswith("__"):
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        name = _RENAMED_CLASSES.get(name, name)
        current = _current(self.successor, name)
        upgrade = _UPGRADES.get(f"{self.successor}.{name}")
        return _upgrading(current, upgrade) if upgrade else current


# Python imports these on its way to the modules within them.
_FORMER_PACKAGES = (
    *("_correction", "_engine", "_image_models", "_images", "_images.memory", "_images.stored"),
    *("_models", "_noise_image", "_operations", "_saving", "_visibilities"),
)


def register_former_modules() -> None:
    """Let `pickle` find the modules of earlier releases."""
    for successor, former_names in {"": _FORMER_PACKAGES, **_FORMER_MODULES}.items():
        for former_name in former_names:
            module = _FormerModule(f"{_PACKAGE}.{former_name}")
            module.successor = successor
            sys.modules[module.__name__] = module
