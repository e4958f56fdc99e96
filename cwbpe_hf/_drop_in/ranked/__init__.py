"""The drop-in for an encoding of tiktoken, and for a tokenizer that holds one."""
