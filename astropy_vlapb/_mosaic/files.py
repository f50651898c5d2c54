"""Streaming a mosaic from files into files."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from .._engine.arithmetic import Arrays
from .._engine.streaming import Job, RunOptions
from .._errors import warn
from .._files import as_path, is_path
from .._images.blocks import Blocks, Box
from .._images.output.destination import Destination, make_folder, names_folder
from .._images.output.fits_writer import create_fits_file
from .._images.output.output_set import OutputSet
from .._images.stored.fits_pixels import FitsPixels
from .._images.stored.fits_structure import table_bytes
from .._images.stored.image_file import ImageFile, PlainFits
from .._planning.options import BeamOptions
from .._types import PathLike
from .combiner import Combiner
from .inputs import InputImage, check_no_repeats
from .output_header import mosaic_beams_table, mosaic_header
from .plan import MosaicOptions, MosaicPlan, OutputAxes, plan_mosaic

# Something that looks at the finished outputs before they are named, and may add one of its own.
OutputInspector = Callable[[MosaicPlan, Sequence[FitsPixels], OutputSet], None]

_MAX_BLOCKS_PER_TASK = 32


@dataclass(frozen=True)
class _MosaicJob(Job):
    """The job that writes the sky and its noise."""

    combiner: Combiner
    axes: OutputAxes
    targets: Sequence[FitsPixels]
    max_threads = 3  # each takes up to 130 MB

    def blocks(self) -> Blocks:
        return self.combiner.blocks()

    def blocks_per_task(self) -> int:
        return min(self.combiner.blocks_per_strip(), _MAX_BLOCKS_PER_TASK)

    def place(self, box: Box) -> Box:
        return self.axes.place_of(box)

    def compute(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Arrays]]:
        for box, sky_and_noise in self.combiner.combine(boxes):
            place, arranged = self.axes.arranged(box, sky_and_noise)
            yield place, list(arranged)


def mosaic_outputs(prefix: PathLike) -> list[str]:
    """Return the names of the mosaic and its noise. In a folder, they start with "mosaic"."""
    start = make_folder(prefix) / "mosaic" if names_folder(prefix) else as_path(prefix)
    return [f"{start}.image.fits", f"{start}.noise.fits"]


def _open_all(sources: Sequence[PathLike], beside: Path, cleanup: ExitStack) -> list[InputImage]:
    check_no_repeats(sources)
    return [InputImage.of(ImageFile.decompressed(path, beside, cleanup)) for path in sources]


def write_mosaic(
    sources: Sequence[PathLike],
    prefix: PathLike,
    options: BeamOptions,
    mosaic_options: MosaicOptions,
    running: RunOptions,
    inspect: OutputInspector | None = None,
) -> MosaicPlan:
    """Write the files that `mosaic_outputs` names, and return what was decided."""
    all_inputs = [*sources, *options.input_paths()]
    if is_path(mosaic_options.target):
        all_inputs.append(mosaic_options.target)
    destinations = [
        Destination(name, all_inputs, overwrite=running.overwrite)
        for name in mosaic_outputs(prefix)
    ]
    with OutputSet() as outputs:
        inputs = _open_all(sources, beside=destinations[0].path, cleanup=outputs)
        plan = plan_mosaic(inputs, options, mosaic_options)
        plan.measure_noise(running.executor)

        beams = mosaic_beams_table(plan)
        parts = PlainFits(mosaic_header(plan), after=[] if beams is None else [table_bytes(beams)])
        targets = [
            create_fits_file(outputs.add(destination), parts, plan.shape, plan.combiner.dtype)
            for destination in destinations
        ]
        warn(*plan.notes)
        running.run(_MosaicJob(plan.combiner, plan.axes, targets))
        if inspect:
            inspect(plan, targets, outputs)
    return plan
