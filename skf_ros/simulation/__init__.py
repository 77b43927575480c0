"""Trajectories and simulated stations."""
