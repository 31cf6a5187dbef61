"""Whether the robot answers its commands, and how late: settled before a sample is learned."""
