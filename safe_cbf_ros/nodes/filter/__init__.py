"""The `safety_filter` node, and its end of each topic."""
