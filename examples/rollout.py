"""One step of reinforcement learning with a tool, on the ids that the model really sampled.

The model is asked a sum. A tool checks each answer, and the model may try again.

It needs `pip install torch`.
"""

import re
from typing import Any

import torch
from transformers import AutoModelForCausalLM

from cwbpe_hf import GenerationLoop, IncrementalTokenizer, Trajectory

NAME = "HuggingFaceTB/SmolLM2-135M-Instruct"
SAMPLES, TRIES, ANSWER = 3, 2, 42
# Load it once. A transformers tokenizer would do too, but each trajectory would read it anew.
tokenizer = IncrementalTokenizer.from_pretrained(NAME)
model = AutoModelForCausalLM.from_pretrained(NAME, dtype=torch.float32)
torch.manual_seed(0)


def check(reply: str) -> str:
    numbers = re.findall(r"[0-9]+", reply)
    if not numbers:
        return "Give a number."
    guess = int(numbers[-1])
    return "Right." if guess == ANSWER else f"{guess} is too {'low' if guess < ANSWER else 'high'}."


def run_episode(trajectory: Trajectory) -> float:
    """Returns the reward, which is higher for an earlier right answer."""
    loop = GenerationLoop(model, trajectory)
    sampling: dict[str, Any] = {"do_sample": True, "top_k": 0, "eos_token_id": trajectory.stop_ids}
    for attempt in range(TRIES):
        verdict = check(loop.generate(max_new_tokens=16, **sampling))
        trajectory.append_messages([{"role": "tool", "name": "check", "content": verdict}])
        if verdict == "Right.":
            return 1 / (attempt + 1)
    return 0.0


prompt = Trajectory(tokenizer, [{"role": "user", "content": "What is 17 + 25? Be brief."}])
samples = [prompt.fork() for _ in range(SAMPLES)]
rewards = torch.tensor([run_episode(sample) for sample in samples])

loss = torch.zeros(())
for sample, reward in zip(samples, rewards, strict=True):
    ids = torch.tensor(sample.ids)
    mask = torch.tensor(sample.loss_mask[1:], dtype=torch.bool)
    logits = model(ids[None]).logits[0, :-1]
    logprobs = logits[mask].log_softmax(-1).gather(1, ids[1:, None][mask])[:, 0]
    sampled = torch.tensor(sample.logprobs[1:])[mask]
    torch.testing.assert_close(logprobs, sampled, atol=1e-3, rtol=0)
    loss = loss - (reward - rewards.mean()) * logprobs.mean() / SAMPLES
    print(
        f"reward {reward:.1f}: {len(sample)} ids, {mask.sum()} sampled, {sample.num_canonical}"
        f" canonical; log-probabilities within {(logprobs - sampled).abs().max():.0e}"
    )
loss.backward()
print(f"loss {loss:.3f}, over {SAMPLES} samples that agree with one forward pass")
