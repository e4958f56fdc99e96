"""Keeps the ids that a model read and sampled in an episode, for `Trajectory` and `Recorder`."""
