"""When the KV cache is reused, and when it must not be. The oracle is `model.generate`."""

import warnings
from types import SimpleNamespace

import peft
import peft.helpers
import pytest
import torch
from support.tiny_models import BYTES, HF_BYTES, CheckedLoop, tiny_model
from support.versions import IN_4, only_in_5
from transformers import AutoConfig, AutoModelForImageTextToText, GenerationConfig

from cwbpe_hf import GenerationLoop
from cwbpe_hf._generation import fitness
from cwbpe_hf._generation.layers import CACHE_ARGUMENT

START = "Once upon a time there was"
AFTER_START = len(START) + 2
IMAGE_ID = HF_BYTES.token_to_id("@")


def lora(**options):
    return peft.LoraConfig(
        task_type="CAUSAL_LM",
        target_modules=["k_proj", "v_proj"],
        init_lora_weights=False,
        **options,
    )


def adapted(config):
    return peft.get_peft_model(tiny_model("llama"), config).eval()


def started(model, **options):
    loop = CheckedLoop(model)
    loop.turn(START, **options)
    return loop


@pytest.mark.parametrize("kind", ["PromptTuningConfig", "PrefixTuningConfig"])
def test_virtual_tokens(kind):
    loop = started(adapted(getattr(peft, kind)(task_type="CAUSAL_LM", num_virtual_tokens=4)))
    assert loop.turn(" a tool") == loop.turn("") == 0


@pytest.mark.parametrize(
    "config", [lora(), peft.IA3Config(task_type="CAUSAL_LM", init_ia3_weights=False)], ids=type
)
def test_plain_adapters_keep_their_reuse(config):
    loop = started(adapted(config))
    assert loop.turn(" a tool") == AFTER_START
    assert loop.turn("!", cut=15) > 0


def test_adapters_named_in_the_call():
    names = ["default"]
    loop = started(adapted(lora()), adapter_names=names)
    assert loop.turn(" a", adapter_names=names) == AFTER_START
    names[0] = "__base__"
    assert loop.turn(" b", adapter_names=names) == loop.turn(" c") == 0


def test_an_adapter_that_ids_switch_on():
    loop = CheckedLoop(adapted(lora(alora_invocation_tokens=HF_BYTES.encode("<>").ids)))
    loop.turn("First <> one")
    assert loop.turn(" then <> two") == 0


def test_adapters_that_change_between_turns():
    model = adapted(lora())
    model.add_adapter("other", lora())
    loop = started(model.eval())
    with model.disable_adapter():
        assert loop.turn(" a") == 0
        assert loop.turn(" b") > 0
    assert loop.turn(" c") == 0
    model.set_adapter("other")
    assert loop.turn(" d") == 0
    with peft.helpers.rescale_adapter_scale(model, 0.5):
        assert loop.turn(" e") == 0


def test_an_adapter_inside_a_transformers_model():
    model = tiny_model("llama")
    loop = started(model)
    peft.inject_adapter_in_model(lora(), model).eval()
    assert loop.turn(" a") == 0
    assert loop.turn(" b") > 0


def test_weights_that_an_optimizer_has_changed():
    model = tiny_model("llama")
    loop = started(model)
    model(torch.tensor([[1, 2, 3]])).logits.sum().backward()
    assert loop.turn(" a") == AFTER_START
    torch.optim.SGD(model.parameters(), lr=0.01).step()
    assert loop.turn(" b") == 0


@pytest.mark.parametrize(
    "mode",
    [lambda: torch.autocast("cpu", torch.bfloat16), torch.inference_mode],
    ids=["cast", "inf"],
)
@pytest.mark.parametrize("model_type", ["llama", "lfm2_moe" if not IN_4 else "lfm2"])
def test_a_turn_in_another_mode_of_torch(mode, model_type):
    loop = CheckedLoop(tiny_model(model_type))
    with mode():
        loop.turn(START)
    assert loop.turn(" a") == 0
    assert loop.turn(" b") > 0


def with_vision(model_type, text, vision, **options):
    sizes = {"hidden_size": 32, "intermediate_size": 32, "num_hidden_layers": 2}
    sizes |= {"num_attention_heads": 2, "initializer_range": 0.2}
    text = sizes | {"vocab_size": 300, "num_key_value_heads": 2, "eos_token_id": None} | text
    config = AutoConfig.for_model(model_type, text_config=text, vision_config=vision, **options)
    torch.manual_seed(0)
    return AutoModelForImageTextToText.from_config(config).eval()


def test_another_caller_shows_an_image_to_a_model_that_keeps_its_positions():
    rope = {"rope_scaling": {"type": "mrope", "mrope_section": [2, 2, 4]}}
    vision = {"depth": 1, "embed_dim": 16, "hidden_size": 32, "num_heads": 2, "patch_size": 2}
    marks = {"image_token_id": IMAGE_ID, "vision_start_token_id": HF_BYTES.token_to_id("<")}
    model = with_vision("qwen2_vl", rope, vision, **marks)
    loop = started(model)
    assert loop.turn(" a") == AFTER_START
    for batch in (1, 2):
        ids = torch.tensor([HF_BYTES.encode("see <" + "@" * 16 + " it").ids] * batch)
        image = {"pixel_values": torch.rand(64 * batch, 24)}
        image["image_grid_thw"] = torch.tensor([[1, 8, 8]] * batch)
        image |= {} if IN_4 else {"mm_token_type_ids": (ids == IMAGE_ID).int()}
        model.generate(input_ids=ids, max_new_tokens=1, **image)
        loop.turn(" b")
        assert loop.turn(" c") > 0


def test_images_in_the_call():
    vision = {"model_type": "clip_vision_model", "image_size": 4, "patch_size": 2}
    vision |= {"hidden_size": 16, "intermediate_size": 16, "num_attention_heads": 2}
    model = with_vision("llava", {"model_type": "llama"}, vision, image_token_index=IMAGE_ID)
    loop = CheckedLoop(model)
    loop.turn("@@@@ shows", pixel_values=torch.rand(1, 3, 4, 4))
    assert loop.turn(" and", pixel_values=torch.rand(1, 3, 4, 4)) == loop.turn(" or") == 0


def test_a_window_that_only_the_cache_keeps():
    loop = CheckedLoop(tiny_model("llama", sliding_window=12))
    loop.turn("Once")
    assert loop.turn(" u") == 6
    assert loop.turn("pon a time") == loop.turn("") == 0


@pytest.mark.parametrize("from_turn", [0, 1])
def test_a_model_that_drops_its_cache(from_turn):
    model = tiny_model("llama")
    loop, generate = CheckedLoop(model), model.generate

    def forgetful(cache=None, past_key_values=None, **kwargs):
        return generate(**kwargs)

    for turn in range(3):
        model.generate = forgetful if turn >= from_turn else generate
        assert loop.turn(START) == 0


def test_a_model_that_is_put_in_training():
    model = tiny_model("llama")
    loop = started(model)
    model.train().gradient_checkpointing_enable()
    assert loop.turn(" a") == 0
    loop.turn(" b")


@pytest.mark.parametrize("name", ["output_logits", "output_scores", "return_dict_in_generate"])
@pytest.mark.parametrize("in_config", [False, True])
def test_outputs_that_are_dropped_get_one_warning(name, in_config):
    loop = GenerationLoop(tiny_model("llama"), BYTES.session(START, errors="replace"))
    options = {name: True, "max_new_tokens": 1}
    if in_config:
        options = {"generation_config": GenerationConfig(**options)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        loop.generate(**options)
        loop.generate(**options)
    (ours,) = [warning for warning in caught if "logits_processor" in str(warning.message)]
    assert (name in str(ours.message), ours.filename) == (True, __file__)


@pytest.mark.parametrize(
    "model_type",
    ["gemma3n_text", "mistral", pytest.param("gemma4_text", marks=only_in_5("has no Gemma 4"))],
)
@pytest.mark.parametrize("default", [None, "hybrid", "static"])
def test_shared_and_sliding_layers_go_back_any_distance(model_type, default):
    model = tiny_model(model_type)
    model.generation_config.cache_implementation = default
    loop = started(model)
    assert loop.turn(" a tool") == AFTER_START
    for cut in (2, 9, 20, 18):
        kept = len(loop.text) - cut
        assert loop.turn("!?", cut=cut) == kept


def test_a_checkpoints_own_config_passed_back():
    model = tiny_model("gemma2")
    model.generation_config.cache_implementation = "hybrid"
    loop = started(model, generation_config=model.generation_config)
    assert loop.turn(" a", generation_config=model.generation_config) == AFTER_START


@only_in_5("has few of these")
@pytest.mark.parametrize(
    ("model_type", "goes_on"),
    [("qwen3_5_text", True), ("nemotron_h", True), ("mamba", False), ("jamba", False)],
)
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16], ids=str)
@pytest.mark.exhaustive
def test_recurrent_states_after_an_append(model_type, goes_on, dtype):
    """With small weights, and in half precision, a forgotten state hardly shows in the logits."""
    model = tiny_model(model_type, initializer_range=0.02).to(dtype)
    tolerance = 0.2 if dtype is torch.bfloat16 else 3e-3
    loop = started(model, tolerance=tolerance)
    assert loop.turn(" a tool", tolerance=tolerance) == AFTER_START * goes_on
    assert loop.turn("", tolerance=tolerance) > 0
    assert loop.turn("!", cut=5, tolerance=tolerance) == 0


def test_attention_that_is_not_causal():
    model = tiny_model("gemma3_text", use_bidirectional_attention=True)
    assert started(model).turn(" a tool") == 0


class Summing(torch.nn.Embedding):
    """Adds to each id's embedding a share of all those before, which no key or value holds."""

    def forward(self, ids):
        embeddings = super().forward(ids)
        sums = embeddings.cumsum(1) + getattr(self.keeper, "total", 0) * self.goes_on
        self.keeper.total = sums[:, -1:]
        return embeddings + sums


@pytest.mark.parametrize("keeper", ["model", "cache"])
def test_a_state_that_the_model_does_not_declare(keeper):
    model = tiny_model("llama")
    summing = model.model.embed_tokens
    summing.__class__ = Summing
    kept_by_the_model = SimpleNamespace()

    def show_the_cache(_, args, kwargs):
        cache = kwargs[CACHE_ARGUMENT]
        summing.keeper = cache if keeper == "cache" else kept_by_the_model
        summing.goes_on = cache.get_seq_length() > 0

    model.model.register_forward_pre_hook(show_the_cache, with_kwargs=True)
    loop = started(model)
    assert loop.turn(" a tool") == loop.turn("!", cut=9) == 0


@pytest.mark.parametrize("model_type", ["recurrent_gemma", "falcon_h1", "qwen3_next", "bamba"])
def test_no_private_flag_is_needed_to_tell_a_recurrent_model(model_type):
    model = tiny_model(model_type)
    model._is_stateful, model._supports_flash_attn = False, True
    assert not fitness._is_plain(model)
    loop = started(model)
    loop.turn(" a tool")
    assert loop.turn("!", cut=9) == 0


def test_without_the_private_flags_a_plain_model_is_tried(monkeypatch):
    model = tiny_model("llama")
    assert fitness._is_plain(model)
    monkeypatch.setattr(fitness, "TAKES_FLASH_ATTENTION", "_renamed")
    assert not fitness._is_plain(model)
    assert started(model).turn(" a tool") == AFTER_START
