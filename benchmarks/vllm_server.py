"""Runs vLLM's front end alone, which needs no GPU and no weights, on 127.0.0.1."""

import contextlib
import http.client
import json
import os
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

HOST = "127.0.0.1"
START_SECONDS = 600
QUIET = {
    "VLLM_NO_USAGE_STATS": "1",
    "DO_NOT_TRACK": "1",
    "HF_HUB_OFFLINE": "1",
    "VLLM_HOST_IP": HOST,
    "VLLM_TARGET_DEVICE": "cpu",
    "CUDA_VISIBLE_DEVICES": "",
}


def make_model(folder, tokenizer_folder):
    """A model that is only a tokenizer and the smallest configuration that vLLM takes."""
    shutil.copytree(tokenizer_folder, folder)
    sizes = {"hidden_size": 32, "intermediate_size": 32, "head_dim": 32, "vocab_size": 300_000}
    counts = dict.fromkeys(("num_hidden_layers", "num_attention_heads", "num_key_value_heads"), 1)
    kind = {"model_type": "qwen3", "architectures": ["Qwen3ForCausalLM"], "dtype": "float32"}
    config = kind | sizes | counts | {"max_position_embeddings": 1 << 20}
    Path(folder, "config.json").write_text(json.dumps(config))
    return folder


class Server:
    def __init__(self, environment, model, log, variables, arguments):
        with socket.socket() as probe:
            probe.bind((HOST, 0))
            self.port = probe.getsockname()[1]
        skipped = ("CWBPE_", "PYTHONDONTWRITEBYTECODE", "PYTHONPATH", "TOKENIZERS_")
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(skipped)}
        command = [Path(environment, "bin", "vllm"), "launch", "render", model, *arguments]
        self.model, self.log = str(model), Path(log)
        with self.log.open("wb") as output:
            self.process = subprocess.Popen(
                [*command, "--host", HOST, "--port", str(self.port)],
                env=inherited | QUIET | variables,
                stdout=output,
                stderr=subprocess.STDOUT,
                cwd=model,
                start_new_session=True,
            )

    def request(self, path, body=None):
        with contextlib.closing(http.client.HTTPConnection(HOST, self.port, timeout=300)) as link:
            data = None if body is None else json.dumps(body | {"model": self.model})
            link.request(
                "POST" if data else "GET", path, data, {"Content-Type": "application/json"}
            )
            answer = link.getresponse()
            content = answer.read()
        if answer.status != 200:
            raise RuntimeError(f"{path}: {answer.status} {content[:500]}")
        return json.loads(content) if content else None

    def chat_ids(self, messages, **options):
        body = {"messages": messages, "max_tokens": 1, **options}
        return self.request("/v1/chat/completions/render", body)["token_ids"]

    def wait_until_ready(self):
        deadline = time.monotonic() + START_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(ConnectionError):
                return self.request("/health")
            time.sleep(1)
        raise RuntimeError(f"vLLM did not start:\n{self.log.read_text()[-4000:]}")

    def cpu_seconds(self):
        """Of all its threads, on Linux."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def stop(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


@contextlib.contextmanager
def stock_and_patched(environment, tokenizer_folder, scratch, arguments=()):
    """Two servers from one environment, in which cwbpe-hf is installed."""
    model = make_model(Path(scratch, "model"), tokenizer_folder)
    with contextlib.ExitStack() as stack:
        servers = []
        for name, variables in (("stock", {}), ("patched", {"CWBPE_VLLM": "1"})):
            log = Path(scratch, f"{name}.log")
            servers.append(Server(environment, model, log, variables, arguments))
            stack.callback(servers[-1].stop)
        for server in servers:
            server.wait_until_ready()
        yield servers
