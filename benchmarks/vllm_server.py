"""Runs vLLM's front end alone, which needs no GPU and no weights, on 127.0.0.1."""

from functools import partial
from pathlib import Path

from server_process import HOST, ServerProcess, make_model, running

QUIET = {"VLLM_NO_USAGE_STATS": "1", "VLLM_HOST_IP": HOST, "VLLM_TARGET_DEVICE": "cpu"}
REMOTE_CODE, MISTRAL_MODE = ["--trust-remote-code"], ["--tokenizer-mode", "mistral"]


class Server(ServerProcess):
    def __init__(self, environment, model, log, variables, arguments):
        command = [Path(environment, "bin", "vllm"), "launch", "render", model, *arguments]
        super().__init__(command, model, log, QUIET | variables)

    def chat_ids(self, messages, **options):
        body = {"messages": messages, "max_tokens": 1, **options}
        return self.request("/v1/chat/completions/render", body)["token_ids"]


def stock_and_patched(environment, tokenizer_folder, scratch, arguments=()):
    """Two servers from one environment, in which cwbpe-hf is installed."""
    model = make_model(Path(scratch, "model"), tokenizer_folder)
    return running(
        partial(Server, environment, model, Path(scratch, f"{name}.log"), variables, arguments)
        for name, variables in (("stock", {}), ("patched", {"CWBPE_VLLM": "1"}))
    )
