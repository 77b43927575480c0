"""Draws region.png from a real estimate. Run it as `python docs/draw_region.py [FILE]`."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from skf_ros.core import Estimate, Filter, Model, box, ellipsoid
from skf_ros.core.shapes import chi_square

ANCHORS = np.array([[10.0, 3.0], [-2.0, 10.0], [-7.0, 8.0]])


def outline(estimate: Estimate) -> np.ndarray:
    points = estimate.outline(720)
    return np.vstack((points, points[:1])).T


def main(path: str | Path) -> None:
    # A vehicle at the origin reads three ranges, each with σ = 5 cm and a bias of up to 20 cm.
    ranges = Model(lambda p: np.linalg.norm(p - ANCHORS, axis=1), [0.05**2] * 3, [box([0.2] * 3)])
    prior = Estimate([0, 0], [100, 100])
    estimate = Filter(eta=0).correct(prior, ranges, ranges.value(prior.centre))

    gaussian = ellipsoid(chi_square(0.99, 2) * estimate.covariance)
    point = Estimate(estimate.centre, [0, 0])
    region = point.widened(ellipsoid(estimate.region(0.99)))

    figure = Figure(figsize=(8, 3.9), constrained_layout=True)
    axes = figure.subplots()
    axes.plot(*estimate.centre, "k+", markersize=10, label="centre")
    axes.fill(*outline(estimate), "#f5c77e", zorder=1, label="set: where biases can put the mean")
    axes.plot(*outline(point.widened(gaussian)), "C0", label="Gaussian ellipse at 99 %")
    axes.fill(*outline(estimate.widened(gaussian)), "#dcefdc", zorder=0, label="their exact sum")
    axes.plot(*outline(region), "C2", linewidth=2, label="region: an ellipse around the sum")
    # The sum is what the Gaussian ellipse sweeps as its centre moves over the set.
    corner = Estimate(max(estimate.outline(), key=lambda p: p[0] - p[1]), [0, 0], [gaussian])
    axes.plot(*outline(corner), "C0:", label="the same, about a corner of the set")
    axes.plot(*corner.centre, "C0.")
    axes.set(aspect="equal", xlabel="x, m", ylabel="y, m")
    handles, labels = axes.get_legend_handles_labels()
    order = [0, 1, 2, 5, 3, 4]
    axes.legend(
        [handles[index] for index in order],
        [labels[index] for index in order],
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
    )
    figure.savefig(path, dpi=100, bbox_inches="tight")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("region.png"))
