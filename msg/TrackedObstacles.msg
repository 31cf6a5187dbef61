# Discs that a tracker follows, for a barrier of type `tracks`. Each message replaces the last.
# The arrays have one entry for each obstacle.

std_msgs/Header header  # When the positions were true, and their frame.

float64[] x       # m
float64[] y
float64[] vx      # m/s over the ground, along the frame's axes
float64[] vy
float64[] radius  # m
