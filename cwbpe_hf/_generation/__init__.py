"""`GenerationLoop`. All but `loop` import torch and transformers, and are loaded on first use."""
