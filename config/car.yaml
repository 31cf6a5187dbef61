# A car that must keep its lane and stop before a line. The throttle acts on the lane's barrier at
# degree 2 and the steering only at degree 3, so it is the stopping check that keeps the lane.
/**:
  ros__parameters:
    system:
      states: [along, offset, heading, speed, wheel]
      controls: [accel, steer]
      control_min: [-6.0, -0.5]
      control_max: [3.0, 0.5]
      period: 0.02
      known:                                     # a bicycle model with a wheelbase of 2.6 m
        along: "speed*cos(heading)"
        offset: "speed*sin(heading)"
        heading: "speed*tan(wheel)/2.6"          # no control may stand in tan(), but a state may
      prior:
        speed: "accel"
        wheel: "(steer - wheel)/0.25"            # roughly: the servo follows within 0.25 s
      units: {along: "m", offset: "m", heading: "rad", speed: "m/s", wheel: "rad",
              accel: "m/s²", steer: "rad"}
    barriers:
      lane:                                      # half of what the lane is wider than the car
        states: [offset]
        min: [-0.9]
        max: [0.9]
      stop_line:
        h: "150 - along"
    safety:
      probability: 0.99
      Q: [1.0, 100.0]                            # 0.1 rad of steering counts as much as 1 m/s²
    model:
      inputs: [speed, wheel]                     # the response is the same all along the road
    interface:
      state_type: array

# The true plant of `safe-cbf simulate car`. The learner and the filter are not given it.
/**/simulator:
  ros__parameters:
    simulation:
      gain: 0.85
      lag: 0.2
      sensor_noise: [0.01, 0.005, 0.001, 0.02, 0.001]
