"""The paper's Example 2 as a user would script it with filterpy's EKF, for speed.py to race.

    python benchmarks/filterpy_run.py RECORDING estimates.csv

It is given every advantage: clean files, in order, with both stations in every epoch.
"""

import csv
import math
import sys
from pathlib import Path

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

STEP = 0.1
TRANSITION = np.eye(4) + STEP * np.eye(4, k=2)
MOTION_COVARIANCE = np.kron([[0.0033, 0.005], [0.005, 0.01]], np.eye(2))
SENSOR_COVARIANCE = 0.005**2 * np.eye(4)
START_COVARIANCE = 0.01 * np.eye(4)


class TwoStations:
    """A reading is the first station's range and bearing, then the second's."""

    def __init__(self, folder):
        with open(folder / "stations.csv") as file:
            self.places = [(float(row["x"]), float(row["y"])) for row in csv.DictReader(file)]

    def measure(self, state):
        x, y = state[:2].tolist()
        values = []
        for station_x, station_y in self.places:
            dx, dy = x - station_x, y - station_y
            values += math.hypot(dx, dy), math.atan2(dy, dx)
        return np.array(values)

    def jacobian(self, state):
        x, y = state[:2].tolist()
        rows = []
        for station_x, station_y in self.places:
            dx, dy = x - station_x, y - station_y
            length = math.hypot(dx, dy)
            rows += (dx / length, dy / length, 0, 0), (-dy / length**2, dx / length**2, 0, 0)
        return np.array(rows)


def residual(reading, expected):
    change = reading - expected
    for index in (1, 3):
        change[index] = math.remainder(change[index], math.tau)
    return change


def read_epochs(folder):
    """The times, and a reading for each."""
    table = np.loadtxt(folder / "measurements.csv", delimiter=",", skiprows=1, usecols=(0, 2, 3))
    return table[::2, 0], table[:, 1:].reshape(-1, 4)


def ekf_cycles(stations, readings):
    """Yields the filter after each reading."""
    ekf = ExtendedKalmanFilter(4, 4)
    ekf.x, ekf.P = np.zeros(4), START_COVARIANCE
    ekf.F, ekf.Q, ekf.R = TRANSITION, MOTION_COVARIANCE, SENSOR_COVARIANCE
    for reading in readings:
        ekf.update(reading, stations.jacobian, stations.measure, residual=residual)
        yield ekf
        ekf.predict()


def main(folder, output):
    times, readings = read_epochs(folder)
    k_squared = -2 * math.log(1 - 0.99)
    with open(output, "w") as file:
        file.write("time,x,y,yaw,vx,vy,major,minor,angle,cov_xx,cov_xy,cov_yy\n")
        for time, ekf in zip(times.tolist(), ekf_cycles(TwoStations(folder), readings)):
            x, y, vx, vy = ekf.x.tolist()
            (xx, xy), (_, yy) = ekf.P[:2, :2].tolist()
            mean, spread = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
            axes = math.sqrt(k_squared * (mean + spread)), math.sqrt(k_squared * (mean - spread))
            angle = math.atan2(2 * xy, xx - yy) / 2
            row = time, x, y, math.atan2(vy, vx), vx, vy, *axes, angle, xx, xy, yy
            file.write(",".join([f"{value:.9g}" for value in row]) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
