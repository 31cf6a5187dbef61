# A cart that must stay on its rail and keep its pole upright. One force serves both barriers, and
# braking for either breaks the other, so the backup is a feedback law.
/**:
  ros__parameters:
    system:
      states: [position, angle, speed, rate]
      controls: [force]
      control_min: [-20.0]
      control_max: [20.0]
      period: 0.02
      known: {position: "speed", angle: "rate"}
      prior:                                     # roughly: 1.2 kg in all, and a pole of 1 m
        speed: "force/1.2"
        rate: "1.5*(9.8*sin(angle) - cos(angle)*force/1.2)"
      units: {position: "m", angle: "rad", speed: "m/s", rate: "rad/s", force: "N"}
    barriers:
      rail:
        states: [position]
        min: [-1.0]
        max: [1.0]
      pole:
        states: [angle]
        min: [-0.25]
        max: [0.25]
    safety:
      probability: 0.99
    model:
      kernel: "constant + linear + squared_exponential(angle)"
      inputs: [angle, speed, rate]               # the response is the same all along the rail
      window: 0.08                               # four periods: less noise in each derivative
    interface:
      joints: [slider, hinge]

# The true plant of `safe-cbf simulate cart_pole`. The learner and the filter are not given it.
/**/simulator:
  ros__parameters:
    simulation:
      mass: 1.0
      length: 1.0
      gravity: 9.81
      sensor_noise: [0.0002, 0.0002, 0.002, 0.002]
