"""A bag's scans, clouds, maps, tracks, zones, signals and tf, for a replay."""
