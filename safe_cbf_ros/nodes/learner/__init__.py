"""The `learner` node, and where it publishes and stores its model."""
