"""One step of TRL's `GRPOTrainer` with a tool, trained on exactly the ids that were sampled.

It needs `pip install ".[trl]"`. The model guesses a number, a tool checks the guess, and the model
comments. So small a model would never call a tool, so the call's syntax is forced.
"""

import tempfile
from typing import Any

from datasets import Dataset
from transformers import AutoModelForCausalLM, AutoTokenizer, PreTrainedModel
from trl import GRPOConfig, GRPOTrainer
from trl.chat_template_utils import add_response_schema, parse_response, qwen2_5_chat_template

from cwbpe_hf import GenerationLoop, IncrementalTokenizer, Message, Trajectory

NAME, ANSWER = "HuggingFaceTB/SmolLM2-135M-Instruct", 5

hf = AutoTokenizer.from_pretrained(NAME)
hf.chat_template = qwen2_5_chat_template  # The model's own has the same markup, but no tool calls.
add_response_schema(hf)
tokenizer = IncrementalTokenizer.from_tokenizer(hf)  # once, for all trajectories
DIGITS = hf.convert_tokens_to_ids(list("0123456789"))


def check(guess: int) -> str:
    return "Right." if guess == ANSWER else f"Too {'low' if guess < ANSWER else 'high'}."


def play(model: PreTrainedModel, messages: list[Message]) -> tuple[Trajectory, float]:
    """Plays one episode, and returns its trajectory and its reward."""
    trajectory = Trajectory(tokenizer, messages)
    loop = GenerationLoop(model, trajectory)
    sampling: dict[str, Any] = {"do_sample": True, "top_k": 0, "eos_token_id": trajectory.stop_ids}

    trajectory.append_forced('<tool_call>\n{"name": "check", "arguments": {"guess": ')
    loop.generate(max_new_tokens=1, prefix_allowed_tokens_fn=lambda *_: DIGITS, **sampling)
    trajectory.append_forced("}}\n</tool_call>")

    start, end = trajectory.turns[-1]
    [call] = parse_response(hf, trajectory[start:end], prefix=trajectory[:start])["tool_calls"]
    arguments = call["function"]["arguments"]
    trajectory.append_messages([{"role": "tool", "name": "check", "content": check(**arguments)}])
    loop.generate(max_new_tokens=6, **sampling)
    return trajectory, -abs(arguments["guess"] - ANSWER)


def rollout(prompts: list[list[Message]], trainer: GRPOTrainer) -> dict[str, list[Any]]:
    """Plays an episode for each prompt, and returns the columns that TRL trains on.

    TRL repeats a prompt for each sample of its group, and trains where `env_mask` is 1.
    """
    keys = ("prompt_ids", "completion_ids", "logprobs", "env_mask", "score")
    columns: dict[str, list[Any]] = {key: [] for key in keys}
    trainer.model.eval()
    for messages in prompts:
        trajectory, score = play(trainer.model, messages)
        start = trajectory.turns[0][0]
        columns["prompt_ids"].append(trajectory[:start])
        columns["completion_ids"].append(trajectory[start:])
        columns["logprobs"].append(trajectory.logprobs[start:])
        columns["env_mask"].append(trajectory.loss_mask[start:])
        columns["score"].append(score)
    trainer.model.train()
    return columns


def closeness(score: list[float], **_: object) -> list[float]:
    return score


def make_trainer(folder: str) -> GRPOTrainer:
    question = [{"role": "user", "content": "Guess my digit."}]
    settings = GRPOConfig(
        folder,
        max_steps=1,
        num_generations=3,
        per_device_train_batch_size=3,
        use_cpu=True,
        bf16=False,
        gradient_checkpointing=False,
        save_strategy="no",
        report_to="none",
    )
    return GRPOTrainer(
        AutoModelForCausalLM.from_pretrained(NAME, dtype="float32"),
        closeness,
        settings,
        Dataset.from_dict({"prompt": [question]}),
        processing_class=hf,
        rollout_func=rollout,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(f"trained for {make_trainer(scratch).train().global_step} step")
