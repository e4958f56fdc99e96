"""Learns what a chat template writes around the model's turn. Start at `learning.py`."""
