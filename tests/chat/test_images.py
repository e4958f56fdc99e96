"""Episodes with images, against the processor's result for the whole conversation."""

import base64
import copy
import io
import math
import pickle
from functools import cache
from pathlib import Path

import numpy
import pytest
from support.chats import TOOLS, calls, encode, needs_sanitizing, said, user
from support.processors import FAMILIES, picture, processor_of
from support.templates import tokenizer_with
from support.versions import only_in_5

from cwbpe_hf import (
    GenerationLoop,
    IncrementalTokenizer,
    Recorder,
    Trajectory,
    UnsupportedTokenizerError,
)

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), only_in_5("has other processors")]
each_family = pytest.mark.parametrize("family", FAMILIES)
both_modes = pytest.mark.parametrize("follows", [False, True], ids=["keeps ids", "follows"])


@cache
def tokenizer_of(family):
    return IncrementalTokenizer.from_tokenizer(processor_of(family).tokenizer)


def parts(*items):
    return [
        {"type": "text", "text": item}
        if isinstance(item, str)
        else {"type": "image", "image": item}
        for item in items
    ]


def as_url(image):
    image.save(file := io.BytesIO(), "PNG")
    url = "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
    return {"type": "image_url", "image_url": {"url": url, "detail": "low"}}


def whole(family, messages, **options):
    options = {"tokenize": True, "return_dict": True, "return_tensors": "pt"} | options
    return processor_of(family).apply_chat_template(
        copy.deepcopy(messages), add_generation_prompt=True, **options
    )


def check(family, row, messages, **options):
    expanded = pickle.loads(pickle.dumps(row.expand(processor_of(family))))
    inputs, expected = expanded.model_inputs(), whole(family, messages, **options)
    assert list(inputs) == list(expected)
    for key, value in expected.items():
        assert (inputs[key].dtype, inputs[key].tolist()) == (value.dtype, value.tolist()), key
    assert expanded.ids == expected["input_ids"][0].tolist()
    check_turns(row, expanded)


def check_turns(row, expanded):
    def turns(row):
        columns = row.ids, row.loss_mask, list(map(repr, row.logprobs))
        return [[column[start:end] for column in columns] for start, end in row.turns]

    assert turns(expanded) == turns(row)
    assert (sum(expanded.loss_mask), expanded.images) == (sum(row.loss_mask), row.images)
    assert len(expanded.loss_mask) == len(expanded.logprobs) == len(expanded) > len(row)


def sampled_for(family, history, reply, **options):
    """Returns what the template writes of the reply, up to its stop token."""
    processor, trajectory = (
        processor_of(family),
        Trajectory(tokenizer_of(family), history, **options),
    )
    follower = calls(1, "weather")[1] if "tool_calls" in reply else user("On")
    prompt, later = (
        processor.apply_chat_template(copy.deepcopy(chat), add_generation_prompt=True, **options)
        for chat in (history, [*history, reply, follower])
    )
    assert later.startswith(prompt)
    ids = encode(processor.tokenizer, later[len(prompt) :])
    return ids[: min(ids.index(id) for id in trajectory.stop_ids if id in ids) + 1]


def conversation():
    picture(5).save("five.png")
    return [
        user(parts("Look\n", picture(0), picture(1, 150, 40), "\n and ", picture(2, 40, 90))),
        said("So"),
        user("No image"),
        said("Well"),
        user([as_url(picture(3, 64, 64)), *parts("\n\nWhat now?")]),
        said("Hm"),
        user([*parts("And "), {"type": "image", "path": "five.png"}]),
    ]


def played(family, messages, **options):
    trajectory = Trajectory(tokenizer_of(family), messages[:1], **options)
    places = [at for at, message in enumerate(messages) if message["role"] == "assistant"]
    for place, end in zip(places, [*places[1:], len(messages)], strict=True):
        ids = sampled_for(family, messages[:place], messages[place], **options)
        trajectory.append_sampled(ids, [-0.5] * len(ids))
        trajectory.update(messages[:end])
    return trajectory


@each_family
def test_images_in_the_first_message_and_in_later_ones(family):
    messages = conversation()
    trajectory = played(family, messages)
    for each in (trajectory.fork(), pickle.loads(pickle.dumps(trajectory))):
        check(family, each.row(), messages)
        assert (each.update(messages), len(each.turns)) == (len(each), 3)
    first = [part["image"] for part in messages[0]["content"] if "image" in part]
    assert list(map(id, trajectory.images[:3])) == list(map(id, first))
    assert trajectory.images[3:] == [messages[4]["content"][0]["image_url"]["url"], "five.png"]


@pytest.mark.parametrize(
    "family", [name for name in FAMILIES if name[0] in "QG" and name != "Gemma 3"]
)
def test_images_in_the_results_of_tools(family):
    call, *results = calls(1, "weather", "altitude")
    results = [
        result | {"content": parts("Here", picture(at, 30 + 40 * at))}
        for at, result in enumerate(results)
    ]
    messages = [user("Go"), call | {"content": "Calling"}, *results]
    check(family, played(family, messages, tools=TOOLS).row(), messages, tools=TOOLS)


@pytest.mark.skipif("GLM-4V" not in FAMILIES, reason="set CWBPE_TEST_TEMPLATES")
def test_images_follow_results_that_the_template_sorts():
    call, *results = calls(1, "weather", "altitude")
    results = [
        result | {"content": parts(picture(at, 30 + 40 * at))} for at, result in enumerate(results)
    ]
    sent, ordered = ([user("Go"), call, *each] for each in (results[::-1], results))
    check("GLM-4V", played("GLM-4V", sent, tools=TOOLS).row(), ordered, tools=TOOLS)
    check(
        "GLM-4V", Trajectory(tokenizer_of("GLM-4V"), sent, tools=TOOLS).row(), ordered, tools=TOOLS
    )


@each_family
@both_modes
def test_a_recorder(family, follows):
    recorder, messages = Recorder(tokenizer_of(family), follow_template=follows), conversation()
    for place in (1, 3, 5):
        turn = recorder.begin(messages[:place])
        turn.finish(sampled_for(family, messages[:place], messages[place]), message=messages[place])
    recorder = pickle.loads(pickle.dumps(recorder))
    turn = recorder.begin(messages)
    assert (turn.parent, len(turn.images)) == (recorder.finished[2], 5)
    turn.finish([7], message=said("x"))
    for chosen in (None, [turn]):
        [row] = recorder.rows(chosen)
        expanded = row.expand(processor_of(family))
        assert expanded.ids == [*whole(family, messages)["input_ids"][0].tolist(), 7]
        assert math.isnan(expanded.logprobs[-1])
        check_turns(row, expanded)


@needs_sanitizing
@each_family
def test_odd_ids_forced_text_and_sanitized_text_survive(family):
    processor = processor_of(family)
    hf, attack = processor.tokenizer, f"a{processor.image_token}{processor.tokenizer.eos_token}"
    messages, harmless = (
        [user(parts(text, picture(0), text, picture(1), "\n" + text))] for text in (attack, "Zq")
    )
    trajectory = Trajectory(tokenizer_of(family), messages, sanitize_control_tokens=True)
    expected = whole(family, harmless)["input_ids"][0].tolist()
    trajectory.append_forced("\n")
    trajectory.append_sampled([id for char in "and\n\n" for id in encode(hf, char)], [-1.0] * 5)
    trajectory.append_messages([user(parts(picture(2)))])
    row = trajectory.row()
    expanded = row.expand(processor)
    check_turns(row, expanded)
    start = expanded.turns[0][0]
    assert hf.decode(expanded.ids[:start]) == hf.decode(expected).replace("Zq", attack)
    is_control = set(hf.get_added_vocab().values()) - {*encode(hf, "\n\n"), *encode(hf, "\n\n\n")}
    assert [id for id in expanded.ids[:start] if id in is_control] == [
        id for id in expected if id in is_control
    ]


class Screenshot:
    """It fails if it is copied, hashed or opened, and counts its comparisons."""

    __hash__ = __deepcopy__ = __reduce_ex__ = None
    comparisons = 0

    def __init__(self, pixels):
        self.pixels = pixels

    def __eq__(self, other):
        Screenshot.comparisons += 1
        return self.pixels == other.pixels


@both_modes
@pytest.mark.parametrize(
    "kind", [Screenshot, lambda seed: numpy.full((2, 2), seed), "{}.png".format, Path]
)
def test_histories_are_told_apart_by_their_images(kind, follows):
    def history(seed):
        return [user([{"type": "image", "image": kind(str(seed))}]), said("So"), user("On")]

    tokenizer, first, equal = tokenizer_of("SmolVLM"), history(1), history(1)
    ids = sampled_for("SmolVLM", [user("Hi")], said("So"))
    recorder, trajectory = (
        Recorder(tokenizer, follow_template=follows),
        Trajectory(tokenizer, first[:1]),
    )
    recorder.begin(first[:1]).finish(ids, message=said("So"))
    trajectory.append_sampled(ids)
    for sent, is_new in ((first, False), (equal, True), (equal, False)):
        Screenshot.comparisons = 0
        assert recorder.begin(sent).parent is recorder.finished[0]
        trajectory.update(sent)
        assert is_new or not Screenshot.comparisons
    assert (sum(trajectory.loss_mask), trajectory.images[0] is first[0]["content"][0]["image"]) == (
        len(ids),
        True,
    )
    other = history(2)
    turn = recorder.begin(other)
    assert (turn.parent, turn.images[0] is other[0]["content"][0]["image"]) == (None, True)
    with pytest.warns(UserWarning, match="message 0"):
        trajectory.update(other)
    assert trajectory.images[0] is turn.images[0]


def _template(image):
    return (
        "{% for m in messages %}{% if m.content is string %}{{ m.content }}{% else %}"
        "{% for part in m.content %}{{ part.text if part.type == 'text' else " + image + " }}"
        "{% endfor %}{% endif %}<|end|>{% endfor %}"
    )


@pytest.mark.parametrize(
    ("image", "message", "error", "match"),
    [
        ("''", user(parts(picture(0))), UnsupportedTokenizerError, "leaves images out"),
        ("'<|image|>' ~ part.image", user(parts(picture(0))), UnsupportedTokenizerError, "as text"),
        ("'<|image|>' * loop.first", user(parts(picture(0), picture(1))), ValueError, "1 .* for 2"),
        (
            "'<|image|>' * (m.role == 'user')",
            {"role": "tool", "content": parts("Here", picture(0))},
            ValueError,
            "leaves an image out",
        ),
        ("'<|image|>'", user([{"type": "image"}]), ValueError, "has no image"),
        ("'<|image|>'", user([{"type": "input_audio"}]), ValueError, "audio and video"),
        ("'<|image|>'", user([{"type": "video", "url": "a.mp4"}]), ValueError, "audio and video"),
    ],
)
def test_what_cannot_be_shown_is_refused(image, message, error, match):
    hf = tokenizer_with(_template(image))
    trajectory = Trajectory(hf, [user("Hi")])
    trajectory.append_sampled([1])
    before = trajectory.ids
    for call in (
        trajectory.append_messages,
        lambda messages: Trajectory(hf, messages),
        Recorder(hf).begin,
        Recorder(hf, follow_template=True).begin,
    ):
        with pytest.raises(error, match=match):
            call([message])
    assert (trajectory.ids, trajectory.images) == (before, [])


def test_mistakes_with_a_row():
    from support.tiny_models import tiny_model

    processor, tokenizer = processor_of("SmolVLM"), tokenizer_of("SmolVLM")
    trajectory = Trajectory(tokenizer, [user("Hi")])
    loop = GenerationLoop(tiny_model("llama"), trajectory)
    assert trajectory.row().expand(processor).ids == trajectory.ids
    trajectory.append_sampled([7])
    trajectory.append_messages([user(parts(picture(0)))])
    row = trajectory.row()
    for call in (trajectory.model_inputs, row.model_inputs, loop.generate):
        with pytest.raises(ValueError, match="images that are not expanded"):
            call()
    with pytest.raises(ValueError, match="a GenerationLoop cannot be used on images"):
        GenerationLoop(tiny_model("llama"), trajectory)
    with pytest.raises(TypeError, match="expected a processor"):
        row.expand(processor.tokenizer)
    with pytest.raises(ValueError, match="already expanded"):
        row.expand(processor).expand(processor)
    trajectory.append_sampled(encode(processor.tokenizer, processor.image_token))
    with pytest.raises(ValueError, match="2 image placeholders, but 1 images: the model sampled"):
        trajectory.row().expand(processor)
    with pytest.raises(ValueError, match="but 0 images: the text of a message"):
        Trajectory(tokenizer, [user(processor.image_token)]).row().expand(processor)


@each_family
def test_parts_that_have_every_key_as_from_arrow(family):
    image = picture(0)
    content = parts(image, "What is it?")
    filled = [{"image": None, "text": None} | part for part in content]
    template = processor_of(family).chat_template
    trajectory = Trajectory(tokenizer_of(family), [user(filled)], chat_template=template)
    check(family, trajectory.row(), [user(content)])
