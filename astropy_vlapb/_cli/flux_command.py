"""The command flux."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import QTable, Table

from .._catalogues.files import writer_for
from .._fluxes.core import Request, measure
from .._fluxes.rows import Row
from .._io.output import Destination, OutputSet
from .common import Picture, options_of, with_each_field
from .console import show

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_DRAWN_PLACES = 6
_INCHES_PER_PANEL = 3.2
_FORMATS = {
    "ra": ".6f",
    "dec": "+.6f",
    "frequency": ".7g",
    "misfit": ".1f",
    "blank_fraction": ".1%",
}


def _as_text(table: QTable) -> str:
    shown = Table(table)
    for name in ("stokes", "channel", "reason"):
        if set(shown[name]) <= {"I", 0, ""}:
            del shown[name]
    for column in shown.itercols():
        if column.dtype.kind == "f":
            column.format = _FORMATS.get(column.name, ".5g" if column.name == "flux" else ".3g")
    return "\n".join(line.rstrip() for line in shown.pformat(max_lines=-1, max_width=-1))


def _as_json(table: QTable) -> str:
    plain = Table(table)
    units = {column.name: str(column.unit) for column in plain.itercols() if column.unit}
    columns = {column.name: column.tolist() for column in plain.itercols()}
    rows: list[dict[str, Any]] = [
        dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)
    ]
    return json.dumps([row | {"flux_unit": units["flux"]} for row in rows])


def _draw(figure: Figure, rows: Sequence[Row], unit: str) -> None:
    """Draw the first few places, each in the plane where it stands out most."""
    best: dict[int, Row] = {}
    for row in sorted(
        (row for row in rows if row.picture), key=lambda row: abs(row.flux) / row.noise_error
    ):
        best[row.place] = row
    drawn = [best[place] for place in sorted(best)][:_MAX_DRAWN_PLACES]
    if not drawn:
        figure.suptitle("No place has a flux")
        return
    figure.set_size_inches(3.4 * _INCHES_PER_PANEL, len(drawn) * _INCHES_PER_PANEL)
    for row, axes in zip(drawn, figure.subplots(len(drawn), 3, squeeze=False), strict=True):
        assert row.picture is not None
        label, (down, across), data, model = row.picture
        extent = (across.start - 0.5, across.stop - 0.5, down.start - 0.5, down.stop - 0.5)
        panels = {f"Place {row.place}, {row.stokes}, {row.ghz:.5g} GHz": data}
        if model is not None:
            panels |= {f"Model: {row.flux:.4g} {unit}": model, "Residual": data - model}
        for ax, (title, values) in zip(axes, panels.items(), strict=False):
            limit = np.nanmax(np.abs(values if title == "Residual" else data))
            shown = ax.imshow(
                values, cmap="RdBu_r", vmin=-limit, vmax=limit, origin="lower", extent=extent
            )
            ax.set(title=title, xlabel=f"Column of {Path(label).name}")
            figure.colorbar(shown, label=f"{unit} / beam", shrink=0.8)
        for ax in axes[len(panels) :]:
            ax.set_axis_off()


def flux(args: Namespace) -> None:
    options = with_each_field(options_of(args))
    noise_images = [each for each in args.noise or () if isinstance(each, Path)]
    inputs = [*args.paths, *noise_images, *(args.region or ()), *options.input_paths()]
    if args.output:
        destination = Destination(args.output, inputs, overwrite=args.overwrite)
        write = writer_for(destination.name)
    tables = [args.output] if args.output else []
    picture = args.plot and Picture(args, inputs=inputs, outputs=tables)

    where = [*(args.at or ()), *(args.region or ())]
    request = Request(where, args.free, channel=args.channel, with_pictures=bool(picture))
    table, rows = measure(args.paths, request, options)
    with OutputSet() as outputs:
        if args.output:
            write(Table(table), outputs.add(destination))
        if picture:
            _draw(picture.figure, rows, str(table["flux"].unit))
            picture.add_to(outputs)
    if args.json:
        show(_as_json(table))
    elif not args.quiet:
        show(f"Wrote {len(table)} row(s) to {args.output}" if args.output else _as_text(table))
