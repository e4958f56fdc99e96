"""`GenerationLoop` and the streamer on a trajectory."""

import pytest
import torch
from support.chats import user
from support.templates import pair
from support.tiny_models import tiny_model

from cwbpe_hf import GenerationLoop, Trajectory

HF, OURS = pair()
OPTIONS = {"max_new_tokens": 6, "min_new_tokens": 6, "do_sample": False}


def stock_reply(model, ids, **options):
    prompt = torch.tensor([ids])
    output = model.generate(prompt, attention_mask=torch.ones_like(prompt), **OPTIONS | options)
    return output[0, len(ids) :].tolist()


@pytest.mark.parametrize(
    "options", [{}, {"num_beams": 2}, {"prompt_lookup_num_tokens": 2, "eos_token_id": 299}]
)
def test_the_model_reads_only_the_new_ids(options):
    model, trajectory = tiny_model("llama"), Trajectory(OURS, [user("Hi")])
    loop, read = GenerationLoop(model, trajectory), 0
    for _ in range(3):
        before = trajectory.ids
        expected = stock_reply(model, before, **options)
        loop.generate(**OPTIONS | options)
        assert trajectory.ids == before + expected
        assert trajectory.loss_mask[len(before) - 1 :] == [0] + [1] * len(expected)
        assert options or loop.reused == read
        read = trajectory.append_messages([user("On")]) - 1


def test_the_loop_returns_the_text_and_follows_an_update():
    model, trajectory = tiny_model("llama"), Trajectory(OURS, [user("Hi there")])
    letters = HF.convert_tokens_to_ids(["a", "n"])
    options = {"prefix_allowed_tokens_fn": lambda *_: letters}
    loop = GenerationLoop(model, trajectory)
    assert loop.generate(**OPTIONS | options) == HF.decode(trajectory[-6:])
    keep = trajectory.update([user("Hi then")])
    expected = stock_reply(model, trajectory.ids, **options)
    assert loop.generate(**OPTIONS | options) == HF.decode(expected)
    assert loop.reused == keep


def test_it_cannot_heal():
    trajectory = Trajectory(OURS, [user("Hi")])
    with pytest.raises(ValueError, match="heal"):
        GenerationLoop(tiny_model("llama"), trajectory).generate(heal=True, **OPTIONS)
    assert not any(trajectory.loss_mask)


def test_the_streamer_appends_sampled_ids_and_checks_the_prompt():
    model, trajectory = tiny_model("llama"), Trajectory(OURS, [user("Hi")])
    output = model.generate(**trajectory.model_inputs(), streamer=trajectory.streamer(), **OPTIONS)
    assert (trajectory.ids, sum(trajectory.loss_mask)) == (output[0].tolist(), 6)
    with pytest.warns(UserWarning, match="does not end with the trajectory's ids"):
        model.generate(torch.tensor([[5, 6]]), streamer=trajectory.streamer(), **OPTIONS)
