"""`Trajectory`: a conversation as the ids that a model read and wrote."""
