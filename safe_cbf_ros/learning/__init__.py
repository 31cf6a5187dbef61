"""What adapts the model as data comes: the learner, hyperparameters, the delay, the monitor."""
