"""Runs SGLang's whole server on the CPU, with dummy weights, on 127.0.0.1.

SGLang probes ports on every address, so a program that uses this runs in a network of its own.
"""

import socket
import subprocess
from pathlib import Path

import server_process
from server_process import HOST, ServerProcess

ON = {"CWBPE_SGLANG": "1"}
# Put before a command, this gives it a network with nothing but the loopback device, and shared
# memory that goes with it, since a server that is killed leaves files there.
OWN_NETWORK = ["unshare", "--map-root-user", "--net", "--mount", "sh", "-c"]
OWN_NETWORK += ['ip link set lo up && mount -t tmpfs tmpfs /dev/shm && exec "$@"', "-"]
# It fills a table of the most requests times the longest context, which by default takes 8 GB.
_ARGUMENTS = """
--device cpu --load-format dummy --attention-backend torch_native --max-total-tokens 131072
--context-length 65536 --max-running-requests 16
--disable-overlap-schedule --skip-server-warmup --sleep-on-idle --random-seed 1
"""


def why_no_own_network():
    """The empty string if one can be made."""
    try:
        tried = subprocess.run([*OWN_NETWORK, "true"], capture_output=True, text=True)
    except OSError as error:
        return str(error)
    return (tried.stderr.strip() or "unshare failed") if tried.returncode else ""


def is_in_own_network():
    """Some kernels give each network tunnels too, which are down and have no route."""
    routes = Path("/proc/net/route").read_text().splitlines()[1:]
    return not routes and "lo" in dict(socket.if_nameindex()).values()


def make_model(folder, tokenizer_folder):
    return server_process.make_model(folder, tokenizer_folder, dtype="bfloat16", vocab_size=151_936)


class Server(ServerProcess):
    ready_path = "/model_info"

    def __init__(self, environment, model, log, variables, arguments=()):
        if not is_in_own_network():
            raise RuntimeError("SGLang is started only in a network of its own")
        defaults = {
            "SGLANG_USE_CPU_ENGINE": "1",
            "SGLANG_HOST_IP": HOST,
            "GLOO_SOCKET_IFNAME": "lo",
            "SGLANG_DISTRIBUTED_INIT_METHOD_OVERRIDE": Path(log).with_suffix(".init").as_uri(),
            # Servers that start together on a few cores keep a worker from answering in time.
            "SGLANG_UVICORN_WORKER_HEALTHCHECK_TIMEOUT": str(server_process.START_SECONDS),
        }
        command = [Path(environment, "bin", "python"), "-m", "sglang.launch_server"]
        command += ["--model-path", model, *_ARGUMENTS.split(), *arguments]
        super().__init__(command, model, log, defaults | variables)

    def chat(self, messages, **options):
        body = {"messages": messages, "max_tokens": 1, "temperature": 0, **options}
        return self.request("/v1/chat/completions", body)
