"""Two turns with a model that reads images, and a row to train on.

It needs `pip install torch pillow`.
"""

import torch
from PIL import Image
from transformers import AutoModelForImageTextToText, AutoProcessor

from cwbpe_hf import Message, Trajectory

NAME = "HuggingFaceTB/SmolVLM-256M-Instruct"
processor = AutoProcessor.from_pretrained(NAME, do_image_splitting=False)  # one tile, to be quick
model = AutoModelForImageTextToText.from_pretrained(NAME, dtype=torch.float32)
torch.manual_seed(0)


def screenshot(color: str) -> Message:
    image = {"type": "image", "image": Image.new("RGB", (320, 200), color)}
    return {"role": "user", "content": [image, {"type": "text", "text": "Name this color."}]}


def sample(trajectory: Trajectory) -> None:
    """Samples the model's next turn, and appends it to the trajectory.

    The trajectory has one placeholder for each image, and the model reads them expanded.
    """
    inputs = trajectory.row().expand(processor).model_inputs()
    output = model.generate(
        **inputs,
        max_new_tokens=6,
        eos_token_id=trajectory.stop_ids,
        do_sample=True,
        output_logits=True,
        return_dict_in_generate=True,
    )
    ids = output.sequences[0, inputs["input_ids"].shape[1] :]
    trajectory.append_sampled(ids, torch.cat(output.logits).log_softmax(-1)[range(len(ids)), ids])
    print(repr(processor.decode(ids)))


trajectory = Trajectory(
    processor.tokenizer, [screenshot("red")], chat_template=processor.chat_template
)
sample(trajectory)
trajectory.append_messages([screenshot("blue")])
sample(trajectory)

row = trajectory.row().expand(processor)
with torch.no_grad():
    logits = model(**row.model_inputs()).logits[0, :-1]
mask = torch.tensor(row.loss_mask[1:], dtype=torch.bool)
forward = logits.log_softmax(-1)[range(len(row) - 1), row.ids[1:]]
torch.testing.assert_close(forward[mask], torch.tensor(row.logprobs[1:])[mask], atol=1e-3, rtol=0)
print(
    f"{len(row.turns)} turns, {len(row.images)} images: the log-probabilities agree with one"
    " forward pass"
)
