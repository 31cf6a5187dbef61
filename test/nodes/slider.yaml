# A unit mass before a wall, with a prior so tight that the filter certifies from the start.
/**:
  ros__parameters:
    system:
      states: [position, speed]
      controls: [force]
      control_min: [-20]                         # integers, a scalar and an empty list on purpose
      control_max: 20
      angles: []
      period: 0.02
      known: {position: "speed"}
      prior: {speed: "force"}
    barriers:
      wall:
        h: "1 - position"
        poles: [2, 2]
    model:
      kernel: squared_exponential
      lengthscales: [2.0, 2.0]
      A: [1.0, 0.0, 0.0, 1.0]
      B: [0.01, 0.0, 0.0, 0.001]
      noise_std: 0.01
      budget: 32
      fit: false
    operation:
      state_timeout: 0.6
      check_states: false                        # most tests set the state at will
      command_timeout: 0.5
      fallback: [-1.0]
    interface:
      joints: [slider]
    simulation:
      mass: 1.2345
