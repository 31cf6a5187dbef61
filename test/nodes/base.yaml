# A base with a tight prior, which takes Twist and sends TwistStamped.
/**:
  ros__parameters:
    system:
      states: [x, "y", yaw, v, w]
      controls: [v_cmd, w_cmd]
      angles: [yaw]
      control_min: [-1.0, -3.0]
      control_max: [1.0, 3.0]
      period: 0.05
      known: {x: "v*cos(yaw)", "y": "v*sin(yaw)", yaw: "w"}
      prior: {v: "4*(v_cmd - v)", w: "4*(w_cmd - w)"}
    barriers:
      fence: {vertices: [-5.0, -5.0, 5.0, -5.0, 5.0, 5.0, -5.0, 5.0]}
      pillar: {center: [0.0, 3.0], radius: 0.5}
    model:
      kernel: constant
      A: [1., 0., 0., 0., 0., 0., 1., 0., 0., 0., 0., 0., 1., 0., 0., 0., 0., 0., 1., 0., 0., 0., 0., 0., 1.]
      B: [0.001, 0.0, 0.0, 0.0, 0.001, 0.0, 0.0, 0.0, 0.001]
      noise_std: 0.01
      fit: false
    operation:
      state_timeout: 0.6
      check_states: false                        # most tests set the state at will
    interface:
      nominal_type: twist
      command_type: twist_stamped
