"""BPE in the plainest form: apply the lowest-ranked merge, leftmost first, until none applies."""

from itertools import pairwise


def encode(merges, data):
    ranks = {pair: rank for rank, pair in enumerate(merges)}
    tokens = [bytes([byte]) for byte in data]
    while found := [(ranks[p], at) for at, p in enumerate(pairwise(tokens)) if p in ranks]:
        at = min(found)[1]
        tokens[at : at + 2] = [tokens[at] + tokens[at + 1]]
    return tokens
