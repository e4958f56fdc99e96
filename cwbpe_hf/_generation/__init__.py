"""Implements `GenerationLoop`.

All modules but `loop` are loaded on first use, because they need torch and transformers.
"""
