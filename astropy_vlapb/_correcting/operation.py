"""The course of every operation that makes images, from objects in memory or between files."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar

from .._blocks import Shape
from .._errors import PrimaryBeamError, deferred_warnings, warn
from .._io.header import ImageHeader
from .._io.image import Image, MemoryImage
from .._io.image_file import ImageFile, PlainFits
from .._io.inputs import parts_of
from .._io.output import Destination, OutputSet, create_fits_file
from .._io.pixels import FitsPixels
from .._types import DType, PathLike
from .options import Options

if TYPE_CHECKING:
    from .._types import ImageInMemory, ImageOrPath

AnyInput = TypeVar("AnyInput")


class HasOutputs(Protocol):
    """A plan, as far as the files of its outputs need one."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> DType: ...


AnyPlan = TypeVar("AnyPlan", bound=HasOutputs)

# Something that looks at the finished outputs before they are named, and may add one of its own.
Inspector = Callable[[AnyPlan, Sequence[FitsPixels], OutputSet], None]


def warn_of_uneven_axis(header: ImageHeader) -> None:
    """Warn if a CASA image's channels do not fit the FITS axis of an output."""
    if header.channel_hz is not None:
        warn(
            f"{header.label} has unevenly spaced channels. Each gets its own beam, but the "
            "output's FITS axis is right only at its two ends. The true frequencies are in its "
            "HISTORY, where this package reads them; vlapb info --json lists them."
        )


class Operation(ABC, Generic[AnyPlan]):
    """Something that makes images from images. It plans first, and only then works on pixels."""

    reads_pixels = True

    def __init__(self, options: Options) -> None:
        self.options = options

    @abstractmethod
    def _check_inputs(self, inputs: Sequence[ImageOrPath]) -> None:
        """Refuse what shows before any input is opened."""

    @abstractmethod
    def plan(self, images: Sequence[Image]) -> AnyPlan:
        """Decide everything, reading at most a sample of the pixels."""

    @abstractmethod
    def _templates(self, plan: AnyPlan, inputs: Sequence[AnyInput]) -> list[AnyInput]:
        """Return the input that each output is to be like."""

    @abstractmethod
    def _computed(self, plan: AnyPlan, templates: Sequence[MemoryImage]) -> list[ImageInMemory]:
        """Return the outputs, each in the class of its template."""

    @abstractmethod
    def output_names(
        self, sources: Sequence[PathLike], destination: PathLike, plan: AnyPlan | None = None
    ) -> list[PathLike]:
        """Return the outputs' paths. Without the plan, they are those that are sure."""

    @abstractmethod
    def _empty_files(self, plan: AnyPlan, templates: Sequence[ImageFile]) -> list[PlainFits]:
        """Return all that the outputs' files hold besides their pixels."""

    @abstractmethod
    def _write_pixels(
        self, plan: AnyPlan, templates: Sequence[ImageFile], targets: Sequence[FitsPixels]
    ) -> None:
        """Fill the outputs' files."""

    def _plan_outputs(self, images: Sequence[Image]) -> AnyPlan:
        plan = self.plan(images)
        warn_of_uneven_axis(images[0].header)
        return plan

    def in_memory(self, inputs: Sequence[ImageOrPath]) -> list[ImageInMemory]:
        """Return the outputs, in the inputs' classes. A Stokes cube goes a component at a time."""
        self._check_inputs(inputs)
        parts = [parts_of(each, with_pixels=self.reads_pixels) for each in inputs]
        if len({len(each.images) for each in parts}) > 1:
            raise PrimaryBeamError(
                "The images have different Stokes planes. Give all the same Stokes planes, which "
                "CASA's imsubimage selects."
            )
        components = list(zip(*(each.images for each in parts), strict=True))
        with deferred_warnings():
            plans = [self._plan_outputs(images) for images in components]

        by_component = [
            self._computed(plan, self._templates(plan, images))
            for plan, images in zip(plans, components, strict=True)
        ]
        by_output = zip(self._templates(plans[0], parts), *by_component, strict=True)
        return [template.join(outputs) for template, *outputs in by_output]

    def on_files(
        self,
        sources: Sequence[PathLike],
        destination: PathLike,
        inspect: Inspector[AnyPlan] | None = None,
    ) -> AnyPlan:
        """Write the outputs in little memory, all or none, and return what was decided."""
        self._check_inputs(sources)
        all_inputs = [*sources, *self.options.input_paths()]

        def destinations_of(plan: AnyPlan | None) -> list[Destination]:
            names = self.output_names(sources, destination, plan)
            return [
                Destination(name, all_inputs, overwrite=self.options.overwrite) for name in names
            ]

        first, *_ = destinations_of(None)  # which are refused before any reading
        with OutputSet() as outputs:
            outputs.watch_inputs(sources)
            images = [ImageFile.decompressed(path, first.path, cleanup=outputs) for path in sources]
            with deferred_warnings():
                plan = self._plan_outputs(images)
                templates = self._templates(plan, images)
                files = zip(destinations_of(plan), self._empty_files(plan, templates), strict=True)
                targets = [
                    create_fits_file(outputs.add(name), parts, plan.shape, plan.dtype)
                    for name, parts in files
                ]
            self._write_pixels(plan, templates, targets)
            if inspect:
                inspect(plan, targets, outputs)
        return plan
