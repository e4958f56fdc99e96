"""A chat of many turns, showing how many ids each turn reuses.

Pass a chat model's name or folder. GPT-2, the default, has no template, so it gets a plain one.
"""

import sys

from cwbpe_hf import IncrementalSession

PLAIN_TEMPLATE = (
    "{% for message in messages %}{{ message.role }}: {{ message.content }}{{ eos_token }}"
    "{% endfor %}{% if add_generation_prompt %}assistant:{% endif %}"
)
name, template = (sys.argv[1], None) if sys.argv[1:] else ("openai-community/gpt2", PLAIN_TEMPLATE)
session = IncrementalSession.from_pretrained(name, add_special_tokens=False)

messages = []
for turn in range(1, 9):
    messages.append({"role": "user", "content": f"What is {turn} squared?"})
    keep = session.apply_chat_template(messages, chat_template=template, add_generation_prompt=True)
    print(f"turn {turn}: reused {keep} of {len(session)} ids")
    messages.append({"role": "assistant", "content": f"It is {turn * turn}."})

session.verify()
