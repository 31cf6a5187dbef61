"""The simulated robots, the example controller, and the demo that runs them."""
