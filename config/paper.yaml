# Example 2 of the paper, exactly: its Algorithm 1 and nothing more. See docs/paper.md.
# For a robot, start from skf.yaml instead: these settings give far larger regions.
/**:
  ros__parameters:
    eta: 0.5
    horizon: 1.0                  # W = I, so the trace adds m² to (m/s)².
    criterion: trace
    linearisation: first_order
    bound_shape: ellipsoid        # Sᶻ is one ellipsoid over all four channels.
    set_shape: ellipsoids
    max_terms: 1                  # The set is one ellipsoid.
    max_iterations: 100           # Search until β is optimal.
    gate_probability: 1.0         # No gate.
    allow_for_curvature: false

    initial:
      pose: [0.0, 0.0]            # x₀ = 0
      position_sigma: 0.1         # C₀ = 0.01 I
      speed_sigma: 0.1
      bound: 0.001                # S₀ = 10⁻⁶ I

    motion:
      model: constant_velocity
      acceleration_sigma: 0.0     # Cᵘ and Sᵘ stand in for these two.
      acceleration_bound: 0.0
      step: 0.1
      step_covariance: [0.0033, 0.0,    0.005, 0.0,
                        0.0,    0.0033, 0.0,   0.005,
                        0.005,  0.0,    0.01,  0.0,
                        0.0,    0.005,  0.0,   0.01]
      step_shape: [1.0, 0.0, 0.0,  0.0,
                   0.0, 1.0, 0.0,  0.0,
                   0.0, 0.0, 0.25, 0.0,
                   0.0, 0.0, 0.0,  0.25]

    station_defaults:
      range_sigma: 0.005          # Cᶻ = 0.005² I
      bearing_sigma: 0.005
      range_bound: 0.01
      bearing_bound: 0.017453292519943295   # π/180

    # The paper gives no positions. These are the ones in test/data/example2.
    stations:
      station_1:
        position: [-19.88, 74.5]
      station_2:
        position: [186.44, 24.49]
