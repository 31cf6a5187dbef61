"""Every kind of barrier, as the stopping check reads it along a path. Trusted."""
