"""An OpenAI-style endpoint that records what a model samples, for any agent harness.

Point the harness at http://127.0.0.1:8000/v1, and press Ctrl-C to see the rows to train on.
It needs `pip install torch`.
"""

import contextlib
import json
import uuid
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import Any

import torch
from transformers import AutoModelForCausalLM, AutoTokenizer

from cwbpe_hf import Recorder

NAME = "HuggingFaceTB/SmolLM2-135M-Instruct"
tokenizer = AutoTokenizer.from_pretrained(NAME)
model = AutoModelForCausalLM.from_pretrained(NAME, dtype=torch.float32)
recorder = Recorder(tokenizer)  # Make one for each episode.


def complete(request: dict[str, Any]) -> dict[str, Any]:
    turn = recorder.begin(request["messages"], tools=request.get("tools"))
    prompt = torch.tensor([turn.prompt_ids])
    output = model.generate(
        prompt,
        attention_mask=torch.ones_like(prompt),
        max_new_tokens=request.get("max_tokens") or 64,
        eos_token_id=turn.stop_ids,
        do_sample=True,
        top_k=0,
        output_logits=True,
        return_dict_in_generate=True,
    )
    ids = output.sequences[0, prompt.shape[1] :]
    logprobs = torch.cat(output.logits).log_softmax(-1)[range(len(ids)), ids]
    reply = {"role": "assistant", "content": tokenizer.decode(ids, skip_special_tokens=True)}
    name = uuid.uuid4().hex
    turn.finish(ids, logprobs, message=reply, info=name)
    reason = "stop" if ids[-1] in turn.stop_ids else "length"
    choice = {"index": 0, "message": reply, "finish_reason": reason}
    return {"id": name, "object": "chat.completion", "model": NAME, "choices": [choice]}


class Endpoint(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        if self.path != "/v1/chat/completions":
            return self.send_error(404)
        try:
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status, answer = 200, complete(request)
        except (KeyError, TypeError, ValueError) as error:
            status, answer = 400, {"error": {"message": str(error)}}
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())


if __name__ == "__main__":
    with (
        HTTPServer(("127.0.0.1", 8000), Endpoint) as server,
        contextlib.suppress(KeyboardInterrupt),
    ):
        server.serve_forever()
    print(*recorder.rows(), sep="\n")
