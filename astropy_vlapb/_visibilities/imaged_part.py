"""The part of one measurement set that went into an image."""

from collections import Counter
from dataclasses import dataclass

from .._errors import PrimaryBeamError
from .._types import Array
from .channel_choice import channel_ghz, of_channels
from .field_choice import FieldSearch
from .given_sets import GivenSet
from .reading import UnknownLayoutError
from .selections import Channels
from .subtables import ObservingRun


@dataclass(frozen=True)
class ImagedPart:
    """Some channels of a set, and the search for the fields, which is made only if need be."""

    given: GivenSet
    channels: Channels
    search: FieldSearch

    @property
    def ghz(self) -> Array:
        return channel_ghz(self.given.subtables, self.channels)

    @property
    def field_numbers(self) -> list[int]:
        return [field.number for field in self.search.fields]

    def rows_by_run(self) -> Counter[ObservingRun]:
        """Return the observations that saw the image's fields, each with its number of rows.

        Where that cannot be told, or need not be, all count the same.
        """
        runs = self.given.subtables.runs
        all_alike = Counter(dict.fromkeys(runs, 1))
        if len(all_alike) <= 1:
            return all_alike
        try:
            counts = self.given.main_table.rows_by_observation(self.field_numbers, self.channels)
        except PrimaryBeamError:  # which comes again if the fields or the weights are needed
            return all_alike
        rows_by_run: Counter[ObservingRun] = Counter()
        for number, run in enumerate(runs):
            rows_by_run[run] += counts[number]
        with_rows = Counter({run: count for run, count in rows_by_run.items() if count})
        return with_rows or all_alike

    def natural_weights(self, *, progress: bool) -> Array | None:
        """Return each channel's weight, or None if no reader knows the main table."""
        try:
            by_window = self.given.main_table.weights(
                self.field_numbers, self.channels, progress=progress
            )
        except UnknownLayoutError:
            return None
        return of_channels(by_window, self.channels)

    def equal_weights(self) -> Array:
        """Return each channel's width, which is its weight if nothing else is known."""
        windows = self.given.subtables.windows
        widths = {number: windows[number].width_ghz for number in self.channels}
        return of_channels(widths, self.channels)
