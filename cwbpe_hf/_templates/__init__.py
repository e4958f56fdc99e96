"""Turns messages into text with a chat template. Start at `fast.py`."""
