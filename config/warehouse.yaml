# A base with a laser, among shelves and people. Nothing here says where they are.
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
    barriers:
      lidar:
        type: scan
        topic: scan
        radius: 0.2                              # of the robot
        margin: 0.03
        sensor_pose: [0.1, 0.0, 0.0]             # x, y, yaw on the robot; from tf if unset
        obstacle_speed: 0.5                      # the people stroll
    model:
      inputs: [v, w]                             # the response is the same everywhere on the floor
    operation:
      state_timeout: 0.5
      command_timeout: 0.5

# The true plant of `./run demo warehouse`. The learner and the filter are not given it.
/**/simulator:
  ros__parameters:
    simulation:
      gain: 0.9
      lag: 0.35
      sensor_noise: [0.002, 0.002, 0.002, 0.005, 0.01]
