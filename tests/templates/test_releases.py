"""Another release of transformers may render otherwise, and a new process need not import it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import transformers
from support.chats import TOOLS, calls, episode, hf_ids, reply, user
from support.rendering import compare
from support.templates import KINDS, tokenizer_with
from transformers import tokenization_utils_base
from transformers.utils import chat_template_utils

from cwbpe_hf._templates import verdict

TEMPLATE = " {{ messages }}{{ tools | tojson }}{{ today }}{{ effort }}{{ zip is defined }}\n\n"


def with_each(change):
    def release(conversations, **options):
        return [list(map(change, messages)) for messages in conversations], options

    return release


def parse_arguments(message):
    message = json.loads(json.dumps(message))
    for call in message.get("tool_calls") or ():
        if isinstance(arguments := call["function"]["arguments"], str):
            call["function"]["arguments"] = json.loads(arguments)
    return message


RELEASES = {
    "parses arguments": with_each(parse_arguments),
    "sorts keys": with_each(lambda message: dict(sorted(message.items()))),
    "drops what is empty": with_each(lambda message: {k: v for k, v in message.items() if v}),
    "drops a rare key": with_each(lambda message: {k: message[k] for k in message if k != "rare"}),
    "renames a rare role": with_each(
        lambda message: message | {"role": message["role"].replace("ipython", "tool")}
    ),
    "strips text": with_each(
        lambda message: {k: v.strip() if type(v) is str else v for k, v in message.items()}
    ),
    "adds a variable": lambda conversations, **options: (conversations, options | {"today": 1}),
    "takes an option": lambda conversations, effort=None, **options: (conversations, options),
    "strips the template": lambda conversations, chat_template, **options: (
        conversations,
        options | {"chat_template": chat_template.strip()},
    ),
}


def chats():
    yield episode("weather", as_json=True)
    yield [user(" Hi "), reply("So", rare=1), {"role": "ipython", "content": "1"}]


@pytest.mark.parametrize("change", RELEASES)
def test_a_release_that_prepares_a_chat_otherwise(change, monkeypatch):
    render = tokenization_utils_base.render_jinja_template

    def prepare_and_render(**arguments):
        conversations, options = RELEASES[change](**arguments)
        return render(conversations=conversations, **options)

    def results():
        return {compare(TEMPLATE, messages, tools=TOOLS, effort=1) for messages in chats()}

    assert results() == {"ours"}
    with monkeypatch.context() as patch:
        patch.setattr(tokenization_utils_base, "render_jinja_template", prepare_and_render)
        assert "theirs" in results()
    assert results() == {"ours"}


@pytest.mark.parametrize(
    "change",
    [
        lambda sandbox: sandbox.globals.update(zip=zip),
        lambda sandbox: sandbox.filters.update(tojson=json.dumps),
        lambda sandbox: sandbox.filters.update(title=str.lower),
        lambda sandbox: setattr(sandbox, "is_safe_callable", lambda _: False),
    ],
)
def test_a_release_with_another_sandbox(change, monkeypatch):
    compile_template = chat_template_utils._compile_jinja_template.__wrapped__
    compiled = {}

    def compile_and_change(source):
        if source not in compiled:
            sandbox = compile_template("").environment
            change(sandbox)
            compiled[source] = sandbox.from_string(source)
        return compiled[source]

    monkeypatch.setattr(chat_template_utils, "_compile_jinja_template", compile_and_change)
    assert compare(TEMPLATE, [user("é")], tools=TOOLS) == "theirs"


def test_shapes_without_end_take_bounded_memory(monkeypatch):
    monkeypatch.setattr(verdict, "_verdict", None)
    most = len(verdict.current()._messages) + 3
    monkeypatch.setattr(verdict, "_MOST_SHAPES", most)
    results = [compare(TEMPLATE, [user("Hi") | {f"made up {n}": 1}]) for n in range(5)]
    assert results == ["ours"] * 3 + ["theirs"] * 2


PROGRAM = """
import json, sys
sys.modules["torch"] = None  # It takes seconds to import.
from cwbpe_hf import IncrementalTokenizer, Trajectory
tokenizer = IncrementalTokenizer.from_pretrained("model")
messages, tools = json.loads(sys.argv[1])
session = tokenizer.session(add_special_tokens=False)
session.apply_chat_template(messages, tools=tools, add_generation_prompt=True)
trajectory = Trajectory(tokenizer, messages, tools=tools)
trajectory.append_sampled([1])
trajectory.append_messages(messages[-1:])
assert trajectory[: len(session)] == session.ids
print(json.dumps([session.ids, "transformers" in sys.modules]))
"""


@pytest.fixture
def run(monkeypatch, tmp_path):
    monkeypatch.setenv("CWBPE_COMPILED_DIR", str(tmp_path / "compiled"))

    def run(messages, prelude=""):
        command = [sys.executable, "-c", prelude + PROGRAM, json.dumps([messages, TOOLS])]
        return json.loads(subprocess.check_output(command))

    return run


def test_a_second_run_imports_no_transformers(run):
    hf = tokenizer_with(KINDS["plain"].template)
    hf.save_pretrained("model")
    usual, rare = [user("Hi"), *calls(1, "weather")], [user("Hi") | {"rare": 1}]
    for messages, imports in ((usual, True), (usual, False), (rare, True), (rare, False)):
        assert run(messages) == [hf_ids(hf, messages, tools=TOOLS), imports]


@pytest.mark.exhaustive
def test_an_edit_to_the_installed_transformers_is_followed(run):
    shutil.copytree(Path(transformers.__file__).parent, "transformers")
    hf = tokenizer_with(KINDS["plain"].template)
    hf.save_pretrained("model")
    assert [run([user("Hi")])[1] for _ in range(2)] == [True, False]
    with open("transformers/utils/chat_template_utils.py", "a", encoding="utf-8") as file:
        file.write(
            "\nstock = render_jinja_template\n"
            "def render_jinja_template(conversations, **options):\n"
            "    return stock([chat[:1] + chat for chat in conversations], **options)\n"
        )
    for _ in range(2):
        assert run([user("Hi")]) == [hf_ids(hf, [user("Hi")] * 2, tools=TOOLS), True]
