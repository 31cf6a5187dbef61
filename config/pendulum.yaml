# The paper's experiment: a pendulum of unknown dynamics must stay out of a wedge.
/**:
  ros__parameters:
    system:
      states: [theta, omega]
      controls: [torque]
      angles: [theta]
      control_min: [-20.0]
      control_max: [20.0]
      period: 0.01
      units: {theta: "rad", omega: "rad/s", torque: "N m"}
    barriers:
      wedge:                                     # 22.5 degrees to each side of 45 degrees
        h: "cos(radians(22.5)) - cos(theta - radians(45))"
        relative_degree: 2
        poles: [5.0, 5.0]
    safety:
      probability: 0.99
    model:                                       # the paper's model, with nothing fitted
      kernel: squared_exponential
      lengthscales: [1.5, 8.0]
      A: [1.0, 0.0, 0.0, 1.0]
      B: [100.0, 0.0, 0.0, 1.0]
      noise_std: 0.002
      fit: false
    interface:
      joints: [pendulum]

# The true plant. Only the simulator is given this block.
/**/pendulum_sim:
  ros__parameters:
    simulation:
      mass: 1.0
      length: 1.0
      gravity: 10.0
