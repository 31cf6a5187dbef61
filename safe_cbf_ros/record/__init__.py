"""The record of a run and its figures, which simulation, replay and reports share."""
