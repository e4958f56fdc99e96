"""Describes a tokenizer call's settings, and how truncation and special tokens shape its rows.

A *row* is one sequence of ids in a result: a text or a pair, with its special tokens.
"""
