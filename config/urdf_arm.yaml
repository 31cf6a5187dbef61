# A small arm under position commands, from its URDF alone: `safe-cbf simulate arm`.
/**:
  ros__parameters:
    system:
      urdf: urdf_arm.urdf
      command_interface: position
      period: 0.01
      delay: 0.01
    barriers:
      limits: {type: urdf_limits}
      self: {type: self_collision}
      table: {type: plane, center: [0.0, 0.0, 0.0], normal: [0.0, 0.0, 1.0]}
      ball: {type: sphere, center: [0.45, 0.4, 0.55], radius: 0.12}
      tool: {type: tool_speed, max: [1.2]}
    simulation:
      initial_state: [0.0, 0.1, 1.2, 0.6, 0.0, 0.0, 0.0, 0.0]
      sensor_noise: [0.0001, 0.0001, 0.0001, 0.0001, 0.003, 0.003, 0.003, 0.003]
      delay: 0.01
      # Waist, shoulder, elbow and wrist: in the open, in the ball, under the table, in its own base.
      goals: [-0.5, 0.2, 1.0, 0.6, 0.75, 0.6, 0.9, 0.2, -0.4, 1.4, 1.0, 0.4, 0.0, 0.2, 2.75, 1.6]
