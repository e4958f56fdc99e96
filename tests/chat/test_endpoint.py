"""examples/record_harness.py, driven by OpenAI's own client."""

import runpy
import threading
from http.server import HTTPServer
from pathlib import Path

import openai
import pytest
import torch
from support.chats import user


@pytest.mark.exhaustive
def test_the_rows_agree_with_a_forward_pass():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/record_harness.py"))
    torch.manual_seed(0)
    with HTTPServer(("127.0.0.1", 0), example["Endpoint"]) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        client = openai.OpenAI(base_url=f"http://127.0.0.1:{server.server_port}/v1", api_key="none")

        def ask(*messages):
            return client.chat.completions.create(model="any", messages=messages, max_tokens=5)

        try:
            history = [user("Name a town.")]
            given_up, first = ask(*history), ask(*history)
            helper = ask({"role": "system", "content": "You only check."}, user("Is Alta a town?"))
            second = ask(
                *history, first.choices[0].message, user(helper.choices[0].message.content)
            )
            with pytest.raises(openai.BadRequestError, match="message 0 has no role"):
                ask({"content": "Hi"})
        finally:
            server.shutdown()
    rows = example["recorder"].rows()
    assert [row.infos for row in rows] == [[given_up.id], [helper.id], [first.id, second.id]]
    for row in rows:
        with torch.no_grad():
            logits = example["model"](**row.model_inputs()).logits[0, :-1]
        forward = logits.log_softmax(-1)[range(len(row) - 1), row.ids[1:]]
        expected = forward * torch.tensor(row.loss_mask[1:])
        torch.testing.assert_close(torch.tensor(row.logprobs[1:]), expected, atol=1e-3, rtol=0)
