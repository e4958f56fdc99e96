"""Edited turns on every causal architecture of transformers that can be made tiny."""

import warnings

import pytest
from support.tiny_models import CheckedLoop, offline_logits, tiny_model
from transformers.models.auto.modeling_auto import MODEL_FOR_CAUSAL_LM_MAPPING_NAMES


def reuse_in_turns(model):
    """After an append, a cut inside the last reply, a cut beyond any window, and no edit."""
    loop = CheckedLoop(model)
    assert loop.turn("Once upon a time there was") == 0
    return [loop.turn(" a tool."), loop.turn("!?", cut=2), loop.turn(" no", cut=20), loop.turn("")]


@pytest.mark.exhaustive
def test_every_architecture_equals_generate():
    reuse, faults = {}, {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for model_type in MODEL_FOR_CAUSAL_LM_MAPPING_NAMES:
            model = tiny_model(model_type)
            if model is None or model.config.is_encoder_decoder:
                continue
            if not offline_logits(model, "Twice").equal(offline_logits(model, "Twice")):
                continue  # It has no one right answer.
            try:
                reuse[model_type] = reuse_in_turns(model)
            except Exception as error:
                faults[model_type] = repr(error)
    appends, cuts = (sum(reused[turn] > 0 for reused in reuse.values()) for turn in (0, 2))
    total = len(MODEL_FOR_CAUSAL_LM_MAPPING_NAMES)
    print(f"{len(reuse)} of {total} ran; {appends} reuse after an append, {cuts} after a cut")
    assert not faults
    assert len(reuse) > 0.75 * total
    assert cuts > 0.6 * len(reuse)
