"""The ids that a model read and sampled in an episode."""
