"""A server in a process group of its own, on 127.0.0.1."""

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
_QUIET = {"DO_NOT_TRACK": "1", "HF_HUB_OFFLINE": "1", "CUDA_VISIBLE_DEVICES": ""}


def make_model(folder, tokenizer_folder, **changes):
    """A model that is only a tokenizer and the smallest configuration that a server takes."""
    shutil.copytree(tokenizer_folder, folder)
    sizes = {"hidden_size": 32, "intermediate_size": 32, "head_dim": 32, "vocab_size": 300_000}
    counts = dict.fromkeys(("num_hidden_layers", "num_attention_heads", "num_key_value_heads"), 1)
    kind = {"model_type": "qwen3", "architectures": ["Qwen3ForCausalLM"], "dtype": "float32"}
    config = kind | sizes | counts | {"max_position_embeddings": 1 << 20} | changes
    Path(folder, "config.json").write_text(json.dumps(config))
    return folder


class ServerProcess:
    ready_path = "/health"

    def __init__(self, command, model, log, variables):
        with socket.socket() as probe:
            probe.bind((HOST, 0))
            self.port = probe.getsockname()[1]
        skipped = ("CWBPE_", "PYTHONDONTWRITEBYTECODE", "PYTHONPATH", "TOKENIZERS_")
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(skipped)}
        inherited["CWBPE_COMPILED_DIR"] = os.environ.get("CWBPE_COMPILED_DIR", "")
        inherited["HF_MODULES_CACHE"] = str(Path(log).with_suffix(".code"))
        self.model, self.log = str(model), Path(log)
        with self.log.open("wb") as output:
            self.process = subprocess.Popen(
                [*command, "--host", HOST, "--port", str(self.port)],
                env=inherited | _QUIET | variables,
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

    def wait_until_ready(self):
        deadline = time.monotonic() + START_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(ConnectionError):
                return self.request(self.ready_path)
            time.sleep(1)
        raise RuntimeError(f"the server did not start:\n{self.log.read_text()[-4000:]}")

    def our_log_lines(self):
        return [line for line in self.log.read_text().splitlines() if "cwbpe-hf " in line]

    def cpu_seconds(self):
        """Of all threads of its first process, on Linux."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def stop(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


@contextlib.contextmanager
def running(starters):
    """Starts the servers together, and stops them whatever happens."""
    with contextlib.ExitStack() as stack:
        servers = []
        for start in starters:
            servers.append(start())
            stack.callback(servers[-1].stop)
        for server in servers:
            server.wait_until_ready()
        yield servers
