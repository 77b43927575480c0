# The demo: a vehicle drives a figure of eight between two stations whose readings are biased.
# Units are metres, seconds and anticlockwise radians. docs/reference.md lists all settings.

# The rig. Both nodes read this: the simulator makes errors as large as the estimator expects.
/**:
  ros__parameters:
    confidence: 0.99

    # Radio ranging with angle of arrival: noise (σ), and biases (bounds) that wander with
    # the temperature and with reflections.
    station_defaults:
      range_sigma: 0.08
      range_bound: 0.15
      bearing_sigma: 0.012     # 0.7°
      bearing_bound: 0.02      # 1.1°

    stations:
      station_1:
        position: [-10.0, 0.0]
      station_2:
        position: [10.0, 0.0]
        yaw: 3.141592653589793  # The two face each other.

    vehicle:
      max_speed: 2.0
    motion:
      acceleration_sigma: 0.2
      acceleration_bound: 0.6

# The run. Only the simulator reads this.
/**/simulator:
  ros__parameters:
    trajectory: figure_eight
    size: 7.0
    speed: 1.1
    duration: 40.0
    rate: 20.0
    bounded_errors: drifting
    seed: 0
