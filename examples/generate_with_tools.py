"""A generation loop that injects tool output. The model reads only what is new.

It needs `pip install torch`.
"""

from transformers import AutoModelForCausalLM

from cwbpe_hf import GenerationLoop, IncrementalSession

NAME = "distilbert/distilgpt2"
model = AutoModelForCausalLM.from_pretrained(NAME)
session = IncrementalSession.from_pretrained(NAME, errors="replace")
loop = GenerationLoop(model, session)

session.append("The weather service reports that")
# The last output stops inside a word, which healing lets the model complete.
for tool_output in (
    "",
    " [tool: 21 degrees in Lisbon] so",
    " [tool: rain] Thanks for your underst",
):
    session.append(tool_output)
    prompt_length = len(session)
    reply = loop.generate(max_new_tokens=8, heal=True)
    print(f"reused {loop.reused} of {prompt_length} ids: {reply!a}")

session.verify()
print(ascii(session.text))
