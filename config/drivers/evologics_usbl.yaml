# An EvoLogics USBL on a level vehicle, which hears moored transponders through the dmac driver.
# The raw angles are in the modem's own frame, here with x forward, y right and z down.
# Drivers differ in units and axes: check each kind of fix against a transponder in a known place.
# Never run against the real driver: tested only on messages of its layout. The stations and the
# errors are examples, so enter your own, or fit them with `skf calibrate`.
/**:
  ros__parameters:
    inputs:
      ranges:
        topic: modem/measurement/usbl_fix
        type: dmac/msg/mUSBLFix
        station_field: source_id
        where: range > 0                  # An angle-only fix has a range of 0.
        range: range
      full_fixes:
        topic: modem/measurement/usbl_fix
        type: dmac/msg/mUSBLFix
        station_field: source_id
        where: type == 2
        bearing: bearing_raw
        elevation: elevation_raw
        angle_unit: deg
        clockwise: true
        vertical_angle: depression
      angle_only_fixes:
        topic: modem/measurement/usbl_fix
        type: dmac/msg/mUSBLFix
        station_field: source_id
        where: type == 1
        bearing: bearing_raw
        elevation: elevation_raw
        angle_unit: rad                   # The driver passes these on without converting them.
        clockwise: true
        vertical_angle: depression

    dimensions: 3
    sensor_timeout: 10.0                  # Acoustic fixes are seconds apart.
    station_defaults:
      bearing_from: vehicle
      range_sigma: 0.1
      range_bound: 0.2
      range_bound_per_metre: 0.01         # The speed of sound is not known exactly.
      bearing_sigma: 0.01
      bearing_bound: 0.03
      elevation_sigma: 0.01
      elevation_bound: 0.03
    stations:
      "2": {position: [0.0, 0.0, -20.0]}
      "3": {position: [80.0, 0.0, -22.0]}
