"""A generation loop that injects tool output, and crops its KV cache to `keep`."""

import torch
from transformers import AutoModelForCausalLM, DynamicCache

from cwbpe_hf import IncrementalSession

NAME = "distilbert/distilgpt2"
model = AutoModelForCausalLM.from_pretrained(NAME).eval()
session = IncrementalSession.from_pretrained(NAME, errors="replace")
cache = DynamicCache()


@torch.no_grad()
def next_logits(keep):
    """Runs the model on the ids that the cache does not hold."""
    reused = min(keep, cache.get_seq_length(), len(session) - 1)  # the model needs one new id
    if reused < cache.get_seq_length():
        print(f"cropping the cache from {cache.get_seq_length()} to {reused}")
        cache.crop(reused - cache.get_seq_length())  # a negative count: how many to remove
    return model(torch.tensor([session[reused:]]), cache).logits[0, -1]


logits = next_logits(session.append("The weather service reports that"))
# The tool's output arrives in parts, and the second changes the last id of the first.
for tool_output in (" [tool: 21 degrees and sun", "ny in Lisbon] so"):
    logits = next_logits(session.append(tool_output))
for _ in range(12):
    logits = next_logits(session.append_ids([logits.argmax()]))

with torch.no_grad():
    fresh = model(**session.model_inputs()).logits[0, -1]
torch.testing.assert_close(logits, fresh, rtol=1e-4, atol=1e-3)
session.verify()
print(ascii(session.text))
print("the logits equal those of a fresh pass")
