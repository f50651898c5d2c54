"""The command info, on one file or many."""

import json
from argparse import Namespace

from .._errors import PrimaryBeamError
from .._operations.describe import describe
from .._operations.verdict import Verdict, verdict_on
from . import report
from .common import measurement_sets
from .console import say, show

_NEXT_LINE = "\n" + " " * 15  # which starts under the first line's text


def _verdict_rows(verdict: Verdict) -> report.Rows:
    rows = {"noise": "cannot tell whether it is corrected"}
    if rise := verdict.noise_rise:
        meaning = (
            "rises as in a corrected image" if rise.shows_correction else "shows no correction"
        )
        rows["noise"] = f"{meaning}: {rise}"
    if verdict.refusals:
        rows["refused"] = _NEXT_LINE.join(verdict.refusals)
    if verdict.doubts:
        rows["doubted"] = _NEXT_LINE.join(verdict.doubts)
    if not verdict.refusals and not verdict.doubts:
        rows["verdict"] = "vlapb correct accepts it with no warning"
    return rows


def _verdict_json(verdict: Verdict) -> dict[str, object]:
    rise = verdict.noise_rise
    return {
        "noise_slope": rise.slope if rise else None,
        "noise_shows_correction": rise.shows_correction if rise else None,
        "refusals": verdict.refusals,
        "doubts": verdict.doubts,
    }


def run_info(args: Namespace) -> int:
    """Describe every file that can be read, and return the exit status."""
    vis = measurement_sets(args)
    descriptions = []
    for path in args.paths:
        try:
            observation = describe(path, vis=vis)
            verdict = verdict_on(path, vis)
        except PrimaryBeamError as error:
            say("error", str(error))
            continue
        descriptions.append({"file": path} | report.info_json(observation) | _verdict_json(verdict))
        if not args.json:
            report.print_rows(path, report.info_rows(observation) | _verdict_rows(verdict))
    if args.json and descriptions:
        show(json.dumps(descriptions if len(args.paths) > 1 else descriptions[0]))
    return 0 if len(descriptions) == len(args.paths) else 1
