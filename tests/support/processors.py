"""Real processors of images, around small tokenizers and real templates."""

import random
from functools import cache

import transformers
from PIL import Image
from tokenizers import AddedToken

from .chats import chat_tokenizer, tokens_in
from .templates import REAL

SMOL_VLM = "HuggingFaceTB/SmolVLM-256M-Instruct"
_SMALL = {"size": {"shortest_edge": 32 * 32, "longest_edge": 160 * 160}}


def picture(seed, width=60, height=40):
    return Image.frombytes(
        "RGB", (width, height), random.Random(seed).randbytes(3 * width * height)
    )


def _tokenizer(stem, more=(), **options):
    [template] = [file.read_text(encoding="utf-8") for file in REAL if file.stem == stem]
    return chat_tokenizer(template, [*tokens_in(template.replace("\\n", "\n")), *more], **options)


def _without_video(kind, image_processor, tokenizer):
    """A processor of videos needs torchvision."""

    class ImagesOnly(kind):
        def check_argument_for_proper_class(self, name, argument):
            return argument is None or super().check_argument_for_proper_class(name, argument)

    return ImagesOnly(image_processor, tokenizer, None, chat_template=tokenizer.chat_template)


def _gemma():
    names = {
        "boi_token": "<start_of_image>",
        "eoi_token": "<end_of_image>",
        "image_token": "<soft>",
    }
    hf = _tokenizer("gemma3", names.values(), extra_special_tokens=names)
    hf.add_tokens([AddedToken("\n" * count, normalized=False) for count in range(2, 6)])
    images = transformers.Gemma3ImageProcessorPil(
        size={"height": 28, "width": 28},
        do_pan_and_scan=True,
        pan_and_scan_min_crop_size=30,
        pan_and_scan_max_num_crops=4,
        pan_and_scan_min_ratio_to_activate=2,
    )
    return transformers.Gemma3Processor(images, hf, hf.chat_template, image_seq_length=4)


def _smol():
    processor = transformers.AutoProcessor.from_pretrained(SMOL_VLM)
    processor.image_processor.size = {"longest_edge": 128}
    processor.image_processor.max_image_size = {"longest_edge": 64}
    return processor


_MAKERS = {
    "SmolVLM": _smol,
    "Gemma 3": _gemma,
    "Qwen 2.5-VL": lambda: _without_video(
        transformers.Qwen2_5_VLProcessor,
        transformers.Qwen2VLImageProcessorPil(**_SMALL),
        _tokenizer("qwen2_5_vl"),
    ),
    "Qwen 3-VL": lambda: _without_video(
        transformers.Qwen3VLProcessor,
        transformers.Qwen2VLImageProcessorPil(patch_size=16, **_SMALL),
        _tokenizer("qwen3_vl"),
    ),
    "GLM-4V": lambda: _without_video(
        transformers.Glm4vProcessor,
        transformers.Glm4vImageProcessorPil(**_SMALL),
        _tokenizer("glm5_3_flash"),
    ),
}
FAMILIES = list(_MAKERS) if REAL else ["SmolVLM"]


@cache
def processor_of(family):
    return _MAKERS[family]()
