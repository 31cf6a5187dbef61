# A small differential-drive base behind a velocity controller, in a fenced area.
/**:
  ros__parameters:
    system:
      states: [x, "y", yaw, v, w]                # ROS reads a bare y as a boolean
      controls: [v_cmd, w_cmd]
      angles: [yaw]
      control_min: [-1.0, -3.0]
      control_max: [1.0, 3.0]
      period: 0.05
      known:
        x: "v*cos(yaw)"
        "y": "v*sin(yaw)"
        yaw: "w"
      prior:                                     # roughly: each speed follows within 0.25 s
        v: "(v_cmd - v) / 0.25"
        w: "(w_cmd - w) / 0.25"
      units: {x: "m", "y": "m", yaw: "rad", v: "m/s", w: "rad/s", v_cmd: "m/s", w_cmd: "rad/s"}
    barriers:                                    # in the frame of the odometry
      fence:
        vertices: [-3.0, -3.0, 3.0, -3.0, 3.0, 3.0, -3.0, 3.0]
        margin: 0.1                              # the robot's radius
        lookahead: 0.1
      pillar:
        center: [1.5, 0.2]
        radius: 0.3
        margin: 0.1
        lookahead: 0.1
      plant_pot:
        center: [-1.0, 1.6]
        radius: 0.4
        margin: 0.1
        lookahead: 0.1
    safety:
      probability: 0.99
      Q: [1.0, 0.01]                             # 1 and lookahead^2: steer as readily as brake
    model:
      inputs: [v, w]                             # the response is the same everywhere on the floor
    operation:
      state_timeout: 0.5
      command_timeout: 0.5

# The true plant of `safe-cbf simulate diff_drive`. The learner and the filter are not given it.
/**/simulator:
  ros__parameters:
    simulation:
      gain: 0.8
      lag: 0.2
      sensor_noise: [0.002, 0.002, 0.002, 0.005, 0.01]
