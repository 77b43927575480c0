"""What inflating an EKF cannot do, in simulation: calibrate, then let the conditions change.

Ranges have 5 cm of noise and biases within 15 cm. In the calibration run the biases drift, four
anchors stand in a square, and each is read at 5 Hz. Prints a Markdown table.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import accuracy
import numpy as np
import rivals

from skf_ros.offline.calibration import calibrate
from skf_ros.offline.recording import Place, Recording, Truth
from skf_ros.offline.scores import score
from skf_ros.simulation import Scenario, simulate
from skf_ros.tracking.schema import build
from skf_ros.tracking.settings import Settings
from skf_ros.tracking.tracker import track

SQUARE = [(-10, -10), (10, -10), (10, 10), (-10, 10)]
CORRIDOR = [(-25, -4), (25, -4), (25, 4), (-25, 4)]
SENSOR = {"measures": ["range"], "range_sigma": 0.05, "range_bound": 0.15}
CALIBRATION = Scenario(size=6.0, speed=0.8, duration=180.0, rate=5.0, drift_period=30.0)
ON_BOUNDS = {"bounded_errors": "boundary"}
CHANGES = {
    "Nothing but the noise": (SQUARE, {}),
    "Biases move to their bounds": (SQUARE, ON_BOUNDS),
    "Anchors move into a corridor": (CORRIDOR, {}),
    "Readings come at 50 Hz": (SQUARE, {"rate": 50.0}),
    "All three": (CORRIDOR, {"rate": 50.0, **ON_BOUNDS}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    with ProcessPoolExecutor() as pool:
        figures = np.array(list(pool.map(trial, range(parser.parse_args().seeds))))
    rows = []
    for name, (ours, inflated, major, inflated_major) in zip(CHANGES, figures.transpose(1, 2, 0)):
        held = [f(share) for share in (ours, inflated) for f in (np.mean, np.min)]
        sizes = (f"{np.mean(size):.2f} m" for size in (major, inflated_major))
        rows.append([name, *map(accuracy.percent, held), *sizes])
    header = ["Change", "Held: ours", "worst", "Inflated EKF", "worst"]
    accuracy.print_table([*header, "Radius: ours", "Inflated EKF"], rows)


def trial(seed: int) -> list[tuple[float, float, float, float]]:
    known = record(SQUARE, replace(CALIBRATION, seed=2 * seed))
    calibration = calibrate(known, Settings())
    tuning, tuned = rivals.tune(calibration.measured, known)
    figures = []
    for places, changes in CHANGES.values():
        unseen = record(places, replace(CALIBRATION, seed=2 * seed + 1, duration=60.0, **changes))
        assert unseen.truth
        fixes = list(track(rivals.started(calibration.settings, unseen), unseen.items))
        ours = score(fixes, unseen.truth, rivals.SKIP)
        ekf = rivals.errors_of(calibration.measured, tuning, unseen)
        held = ours.containment, ekf.containment(tuned.needed)
        figures.append((*held, ours.median_major, ekf.major(tuned.needed)))
    return figures


def record(places: Sequence[tuple[float, float]], scenario: Scenario) -> Recording:
    stations = {f"anchor_{index}": Place(place) for index, place in enumerate(places)}
    rig = {f"stations.{name}.position": place.position for name, place in stations.items()}
    rig |= {f"station_defaults.{key}": value for key, value in SENSOR.items()}
    run = simulate(build(Settings, rig), scenario)
    return Recording(run.readings, stations, truth=Truth(run.stamps, run.positions))


if __name__ == "__main__":
    main()
