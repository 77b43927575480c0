"""Recordings, bags, calibration, scores, plots and the paper's experiments."""
