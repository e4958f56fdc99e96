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
    with pytest.warns(UserWarning, match="use a Recorder"):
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


def spoil(input_ids, scores):
    scores[:, ::2] -= 3  # in place
    return scores


def check_logprobs(model, trajectory):
    ids = torch.tensor(trajectory.ids)
    with torch.no_grad():
        logprobs = model(ids[None]).logits[0, :-1].log_softmax(-1).gather(1, ids[1:, None])[:, 0]
    expected = logprobs * torch.tensor(trajectory.loss_mask[1:])
    assert expected.any()
    torch.testing.assert_close(torch.tensor(trajectory.logprobs[1:]), expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"do_sample": True, "temperature": 0.5, "top_k": 5, "repetition_penalty": 1.8},
        {"logits_processor": [spoil], "min_new_tokens": 0},
        {"use_cache": False, "logits_processor": [spoil], "min_new_tokens": 0},
        {"num_beams": 3, "repetition_penalty": 1.8},
        {"prompt_lookup_num_tokens": 2, "eos_token_id": 299},
        {"guidance_scale": 2.0},
    ],
    ids=lambda options: " ".join(options),
)
def test_the_log_probabilities_are_the_models_own(options):
    model, trajectory = tiny_model("llama"), Trajectory(OURS, [user("Hi")])
    loop = GenerationLoop(model, trajectory)
    for _ in range(2):
        loop.generate(**OPTIONS | options)
        trajectory.append_forced("!")
        loop.generate(**OPTIONS | options)
        trajectory.append_messages([user("On")])
    check_logprobs(model, trajectory)
    assert not model._forward_hooks


def interrupt(input_ids, scores):
    if input_ids.shape[1] == len(Trajectory(OURS, [user("Hi")])) + 3:
        raise KeyboardInterrupt
    return scores


def test_an_interrupted_turn_has_its_log_probabilities():
    model, trajectory = tiny_model("llama"), Trajectory(OURS, [user("Hi")])
    with pytest.raises(KeyboardInterrupt):
        GenerationLoop(model, trajectory).generate(**OPTIONS, logits_processor=[interrupt])
    check_logprobs(model, trajectory)
    assert not model._forward_hooks


def test_those_that_are_not_known_are_nan():
    model, trajectory = tiny_model("llama"), Trajectory(OURS, [user("Hi")])
    loop = GenerationLoop(model, trajectory)
    with pytest.raises(KeyboardInterrupt):
        loop.generate(**OPTIONS, logits_processor=[interrupt], use_cache=False)
    assert torch.tensor(trajectory.logprobs).isnan().tolist() == list(
        map(bool, trajectory.loss_mask)
    )
