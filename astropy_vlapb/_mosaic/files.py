"""Streaming a mosaic from files into files."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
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
from .products import USUAL_PRODUCTS, Product
from .taylor.plan import plan_taylor_mosaic
from .taylor.sorting import are_taylor_terms, sort_into_pointings

# Something that looks at the finished outputs before they are named, and may add one of its own.
OutputInspector = Callable[[MosaicPlan, Sequence[FitsPixels], OutputSet], None]

_MAX_BLOCKS_PER_TASK = 32
# These keep the memory below 500 MB.
_THREADS_FOR_A_PLANE = 3
_THREADS_FOR_A_CUBE = 2


@dataclass(frozen=True)
class _MosaicJob(Job):
    """The job that writes the sky, its noise and any other products."""

    combiner: Combiner
    axes: OutputAxes
    targets: Sequence[FitsPixels]

    def max_threads(self) -> int:
        is_cube = self.combiner.shape.channels > 1
        return _THREADS_FOR_A_CUBE if is_cube else _THREADS_FOR_A_PLANE

    def blocks(self) -> Blocks:
        return self.combiner.blocks()

    def blocks_per_task(self) -> int:
        return min(self.combiner.blocks_per_strip(), _MAX_BLOCKS_PER_TASK)

    def place(self, box: Box) -> Box:
        return self.axes.place_of(box)

    def compute(self, boxes: Iterable[Box]) -> Iterator[tuple[Box, Arrays]]:
        for box, products in self.combiner.combine(boxes):
            place, arranged = self.axes.arranged(box, products)
            yield place, list(arranged)


def mosaic_outputs(prefix: PathLike, products: Sequence[Product] = USUAL_PRODUCTS) -> list[str]:
    """Return the names of a mosaic's files. In a folder, they start with "mosaic"."""
    start = make_folder(prefix) / "mosaic" if names_folder(prefix) else as_path(prefix)
    return [f"{start}.{product.suffix}.fits" for product in products]


def _open_all(sources: Sequence[PathLike], beside: Path, cleanup: ExitStack) -> list[InputImage]:
    check_no_repeats(sources)
    return [InputImage.of(ImageFile.decompressed(path, beside, cleanup)) for path in sources]


def _plan_files(
    inputs: list[InputImage], options: BeamOptions, mosaic_options: MosaicOptions
) -> MosaicPlan:
    """Plan a mosaic of plain images, or of Taylor terms in any order."""
    headers = [given.header for given in inputs]
    if not are_taylor_terms(headers):
        return plan_mosaic(inputs, options, mosaic_options)

    numbers_by_pointing = sort_into_pointings(headers)
    pointings = [[inputs[number] for number in numbers] for numbers in numbers_by_pointing]
    noise = mosaic_options.noise
    notes = []
    if isinstance(noise, list | tuple) and len(noise) == len(inputs):
        tt0_noise = [noise[numbers[0]] for numbers in numbers_by_pointing]
        mosaic_options = replace(mosaic_options, noise=tt0_noise)
        notes.append(
            "Of the noises, only those of tt0 are used, since the higher terms' follow from the "
            "band's weights. Give one for each pointing."
        )
    plan = plan_taylor_mosaic(pointings, options, mosaic_options)
    plan.notes += notes
    return plan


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

    def destinations_of(products: Sequence[Product]) -> list[Destination]:
        names = mosaic_outputs(prefix, products)
        return [Destination(name, all_inputs, overwrite=running.overwrite) for name in names]

    sky_destination, _ = destinations_of(USUAL_PRODUCTS)  # which are refused before any reading
    with OutputSet() as outputs:
        outputs.watch_inputs(sources)
        inputs = _open_all(sources, beside=sky_destination.path, cleanup=outputs)
        plan = _plan_files(inputs, options, replace(mosaic_options, executor=running.executor))
        destinations = destinations_of(plan.products)

        beams = mosaic_beams_table(plan)
        tables = [] if beams is None else [table_bytes(beams)]
        targets = []
        for product, destination in zip(plan.products, destinations, strict=True):
            parts = PlainFits(mosaic_header(plan, product), after=tables)
            path = outputs.add(destination)
            targets.append(create_fits_file(path, parts, plan.shape, plan.combiner.dtype))
        warn(*plan.notes)
        running.run(_MosaicJob(plan.combiner, plan.axes, targets))
        if inspect:
            inspect(plan, targets, outputs)
    return plan
