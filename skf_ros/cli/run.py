"""Filter a recording or a bag, with no ROS.

Writes one row for each epoch, and prints scores if the recording has truth.
"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

from skf_ros.cli.arguments import add_recording_arguments, load_recording, number
from skf_ros.errors import InputError
from skf_ros.offline.estimates import write_estimates
from skf_ros.offline.output import replacing
from skf_ros.offline.parameters import load_settings
from skf_ros.offline.progress import progress
from skf_ros.offline.recording import Recording
from skf_ros.offline.scores import score
from skf_ros.tracking.fix import Fix, Status
from skf_ros.tracking.readings import SECOND, Drop
from skf_ros.tracking.schema import updated
from skf_ros.tracking.settings import Settings
from skf_ros.tracking.tracker import track


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("estimates.csv"),
        metavar="FILE",
        help="where to write the estimates (default: %(default)s)",
    )
    add(
        "--initial-pose",
        type=number,
        nargs=3,
        metavar=("X", "Y", "YAW"),
        help="the pose at the first epoch, in metres and radians (default: from the readings)",
    )
    add("--plot", type=Path, metavar="FILE", help="draw the track, as PNG, SVG or PDF")
    add("--report", type=Path, metavar="FILE.html", help="write a page on the track and residuals")


def run(args: argparse.Namespace) -> int:
    settings = load_settings(args.config)
    if args.initial_pose:
        settings = updated(settings, {"initial.pose": args.initial_pose})
    with ExitStack() as outputs:
        estimates = outputs.enter_context(replacing(args.output))
        recording = load_recording(args, settings)
        settings = recording.configure(settings)
        drops = Counter(recording.drops)
        fixes = _track(settings, recording, drops)
        write_estimates(estimates, fixes)
    print(f"{len(fixes)} epochs written to {args.output}")
    if recording.truth:
        print(score(fixes, recording.truth))
    return 0


def _track(settings, recording, drops):
    return list(track(settings, recording.items, drops))
