"""What is known of the robot beforehand: expressions, an arm's bodies, and its actuators."""
