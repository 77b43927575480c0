"""Trajectories and simulated stations."""

from skf_ros.simulation.run import Run, simulate
from skf_ros.simulation.scenario import Scenario
from skf_ros.simulation.trajectories import TRAJECTORIES, Poses, Trajectory

__all__ = ["TRAJECTORIES", "Poses", "Run", "Scenario", "Trajectory", "simulate"]
