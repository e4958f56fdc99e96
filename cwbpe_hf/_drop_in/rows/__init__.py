"""What a call asks for, and the shape of its rows: truncation and special tokens."""
