"""examples/grpo.py, in TRL's real trainer."""

import runpy
from pathlib import Path

import pytest
import torch


@pytest.mark.exhaustive
def test_trl_trains_on_exactly_the_sampled_ids(tmp_path):
    pytest.importorskip("trl", reason="needs the trl extra")
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/grpo.py"))
    trainer = example["make_trainer"](str(tmp_path))
    model, generate = trainer.model, trainer.model.generate
    sampled, batches, gradients = [], [], []

    def recording(**kwargs):
        """What the model itself chose, without asking a trajectory."""
        output = generate(**kwargs)
        sampled.append(output.sequences[0, kwargs["input_ids"].shape[1] :].tolist())
        return output

    def score(*args, **kwargs):
        result = scoring(*args, **kwargs)
        logprobs = result[0] if isinstance(result, tuple) else result.logps
        if logprobs.requires_grad:
            logprobs.register_hook(lambda gradient: gradients.append((logprobs, gradient)))
        return result

    def compute_loss(model, inputs, **kwargs):
        inputs["advantages"] = torch.ones_like(inputs["advantages"])  # A zero would hide its row.
        batches.append(inputs)
        return computing(model, inputs, **kwargs)

    model.generate = recording
    scoring, trainer._get_per_token_logps_and_entropies = (
        trainer._get_per_token_logps_and_entropies,
        score,
    )
    computing, trainer.compute_loss = trainer.compute_loss, compute_loss
    before = model.lm_head.weight.clone()
    assert trainer.train().global_step == 1
    assert not model.lm_head.weight.equal(before)

    [batch], [(logprobs, gradient)] = batches, gradients
    is_trained = gradient != 0
    trained = [
        ids[mask].tolist() for ids, mask in zip(batch["completion_ids"], is_trained, strict=True)
    ]
    assert sorted(trained) == sorted(map(list.__add__, sampled[::2], sampled[1::2]))
    recorded = batch["sampling_per_token_logps"]
    torch.testing.assert_close(recorded[is_trained], logprobs[is_trained], atol=1e-3, rtol=0)
