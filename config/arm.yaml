# A two-joint arm under an effort controller, with joint and speed limits.
/**:
  ros__parameters:
    system:
      states: [q1, q2, dq1, dq2]
      controls: [tau1, tau2]
      control_min: [-40.0, -20.0]
      control_max: [40.0, 20.0]
      period: 0.01
      known: {q1: "dq1", q2: "dq2"}
      # Two uniform links, each 1 kg and 0.5 m, hanging at q = 0: inverse inertia times
      # (torque - gravity). Velocity terms, friction and any payload are left to the learner.
      prior:
        dq1: "(0.083*(tau1 - 7.36*sin(q1) - 2.45*sin(q1 + q2)) - (0.083 + 0.125*cos(q2))*(tau2 - 2.45*sin(q1 + q2))) / (0.0278 - 0.0156*cos(q2)**2)"
        dq2: "((0.417 + 0.25*cos(q2))*(tau2 - 2.45*sin(q1 + q2)) - (0.083 + 0.125*cos(q2))*(tau1 - 7.36*sin(q1) - 2.45*sin(q1 + q2))) / (0.0278 - 0.0156*cos(q2)**2)"
      units: {q1: "rad", q2: "rad", dq1: "rad/s", dq2: "rad/s", tau1: "N m", tau2: "N m"}
    barriers:
      joint_limits:
        states: [q1, q2]
        min: [-1.0, -1.5]
        max: [1.0, 1.5]
      speed_limits:
        states: [dq1, dq2]
        min: [-3.0, -3.0]
        max: [3.0, 3.0]
        poles: [10.0]
    safety:
      probability: 0.99
    operation:
      state_timeout: 0.1
    interface:
      joints: [shoulder, elbow]
