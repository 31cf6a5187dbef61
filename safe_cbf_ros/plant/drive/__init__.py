"""A robot whose driver follows speed commands: its kinematics, and the law of that driver."""
