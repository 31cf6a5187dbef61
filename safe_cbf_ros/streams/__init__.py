"""Raw states and commands to samples of the derivative: clocks, screening, noise and windows."""
