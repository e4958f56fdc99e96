"""Random models of any architecture, and turns of a loop checked against `model.generate`."""

import contextlib
import json

import torch
from tokenizers import Tokenizer
from transformers import AutoConfig, AutoModelForCausalLM, PretrainedConfig

from cwbpe_hf import GenerationLoop, IncrementalTokenizer

from .small import definition

VOCABULARY = 300
WINDOW = 6
_DEFINITION = json.dumps(definition(merges=()))
BYTES, HF_BYTES = IncrementalTokenizer.from_str(_DEFINITION), Tokenizer.from_str(_DEFINITION)
_LETTERS = torch.tensor(HF_BYTES.encode("abcdefghijklmnop").ids)

_SIZES = {
    VOCABULARY: "vocab_size vocab_size_per_layer_input encoder_hash_byte_group_vocab",
    256: "max_position_embeddings n_positions",
    32: """hidden_size d_model n_embd embed_dim emb_dim dim embedding_size word_embed_proj_dim
        intermediate_size ffn_dim n_inner d_inner dff dim_ff decoder_ffn_dim encoder_ffn_dim
        ffn_hidden_size moe_intermediate_size shared_expert_intermediate_size lru_width
        shared_intermediate_size expert_ffn_hidden_size intermediate_size_mlp mamba_d_ssm
        attention_hidden_size moe_shared_expert_intermediate_size dense_intermediate_size
        input_embedding_size output_embedding_size index_n_heads""",
    16: """head_dim global_head_dim v_head_dim qk_head_dim kv_lora_rank q_lora_rank o_lora_rank
        linear_key_head_dim linear_value_head_dim linear_head_dim index_head_dim dim_head
        kv_channels swa_head_dim""",
    8: """qk_rope_head_dim qk_nope_head_dim rotary_dim mamba_d_state state_size ssm_state_size
        hidden_size_per_layer_input laurel_rank mamba_chunk_size chunk_size index_topk""",
    WINDOW: "sliding_window attention_chunk_size attention_window_size window_size",
    4: """num_hidden_layers n_layer n_layers num_layers decoder_layers encoder_layers num_experts
        num_local_experts n_routed_experts moe_num_experts zero_expert_num""",
    2: """num_attention_heads n_head n_heads num_heads decoder_attention_heads num_key_value_heads
        encoder_attention_heads num_experts_per_tok moe_topk moe_k linear_num_key_heads
        linear_num_value_heads linear_num_heads index_num_heads num_kv_shared_layers
        attn_layer_period num_decoder_attention_heads num_encoder_attention_heads
        swa_num_attention_heads swa_num_key_value_heads o_groups""",
    1: """n_group topk_group n_groups mamba_n_groups first_k_dense_replace attn_layer_offset depth
        bos_token_id""",
    0: "pad_token_id",
    0.2: "initializer_range init_std",
}
_SMALL = {name: size for size, names in _SIZES.items() for name in names.split()}
_MOST_PARAMETERS = 30_000_000
_STATE_SPACE = {
    **dict.fromkeys(("mamba_n_heads", "mamba_num_heads", "n_mamba_heads", "num_heads"), 4),
    **dict.fromkeys(("mamba_d_head", "mamba_head_dim", "mamba_headdim"), 16),
    "mamba_d_ssm": 64,
    "attention_hidden_size": 64,
    "attn_layer_indices": [1, 3],
}
_NO_DEFAULTS = {
    **dict.fromkeys(("num_experts_per_tok", "n_shared_experts"), 1),
    "num_key_value_heads": 2,
    **dict.fromkeys(("n_routed_experts", "num_experts", "num_experts_per_token"), 4),
    "num_dense_layers": 1,
    "head_dim": 16,
}
_VARIANTS = (
    {},
    _STATE_SPACE,
    {"head_dim": 8},
    _NO_DEFAULTS,
    _NO_DEFAULTS | {"layer_types": ["conv", "full_attention"] * 2},
)


def _shrunk(config, keeps_layer_lists):
    """Arguments for a small config of this kind."""
    layers, small = getattr(config, "num_hidden_layers", None), {}
    for name, value in vars(config).items():
        if isinstance(value, PretrainedConfig):
            small[name] = type(value)(**_shrunk(value, keeps_layer_lists))
        elif name in _SMALL and isinstance(value, (int, float)):
            small[name] = _SMALL[name]
        elif isinstance(value, list) and len(value) == layers and keeps_layer_lists:
            kinds = [_SMALL[name]] if name in _SMALL else list(dict.fromkeys(map(_frozen, value)))
            small[name] = (kinds * 4)[:4]
    if "is_decoder" in vars(config):
        small["is_decoder"] = True
    return small


def _frozen(value):
    return tuple(value) if isinstance(value, list) else value


def tiny_models(model_type, auto=AutoModelForCausalLM, **options):
    """Tries a few ways to shrink an architecture, and yields each model that can be built."""
    for keeps_layer_lists in (True, False):
        for extra in _VARIANTS:
            try:
                usual = AutoConfig.for_model(model_type)
                small = _shrunk(usual, keeps_layer_lists)
                small |= {name: extra[name] for name in extra.keys() & vars(usual).keys()}
                config = AutoConfig.for_model(model_type, **small | options)
                with torch.device("meta"):
                    if auto.from_config(config).num_parameters() > _MOST_PARAMETERS:
                        continue
                torch.manual_seed(0)
                model = auto.from_config(config).float().eval()
                vars(model.generation_config).update(eos_token_id=None, forced_eos_token_id=None)
            except Exception:
                continue
            yield model


def tiny_model(model_type, **options):
    """The first with which `generate` works, or None."""
    for model in tiny_models(model_type, **options):
        with contextlib.suppress(Exception):
            offline_logits(model, "It works.")
            return model
    return None


class Recording(list):
    """A logits processor that lists each step's logits, and then chooses a letter by position."""

    def __call__(self, input_ids, scores):
        self.append(scores[0].clone())
        chosen = _LETTERS[input_ids.shape[1] % len(_LETTERS)]
        return torch.full_like(scores, -torch.inf).index_fill(1, chosen, 0)


def offline_logits(model, text, **options):
    ids, seen = torch.tensor([HF_BYTES.encode(text).ids]), Recording()
    inputs = {"input_ids": ids, "attention_mask": torch.ones_like(ids)}
    model.generate(**inputs, max_new_tokens=3, logits_processor=[seen], **options)
    return torch.stack(seen)


class CheckedLoop:
    """Each turn's logits must be those of `model.generate` on Hugging Face's ids."""

    def __init__(self, model):
        self.model, self.text, self.session = model, "", BYTES.session()
        self.loop = GenerationLoop(model, self.session)

    def turn(self, appended, cut=0, tolerance=3e-3, **options):
        """Returns `reused`. The oracle runs last, so that it cannot mend the model's state."""
        prompt, seen = self.text[: len(self.text) - cut] + appended, Recording()
        self.session.update(prompt)
        reply = self.loop.generate(max_new_tokens=3, logits_processor=[seen], **options)
        expected = offline_logits(self.model, prompt, **options)
        spread = float(expected[expected.isfinite()].std())
        torch.testing.assert_close(torch.stack(seen), expected, rtol=0, atol=tolerance * spread)
        self.text = prompt + reply
        return self.loop.reused
