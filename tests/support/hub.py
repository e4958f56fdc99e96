"""A Hub of one model on 127.0.0.1, whose requests can be made to fail."""

import contextlib
import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

NAME = "some/model"
HANG_UP = 0  # in the place of a status


class Hub:
    def __init__(self):
        self.commits, self.head, self.tags, self.token = {}, None, [], None
        self.requests = []  # the path of each so far
        self.fault = lambda path: None  # gives the status with which a request fails

    def commit(self, folder):
        """Makes the files of a folder the newest commit."""
        paths = filter(Path.is_file, Path(folder).rglob("*"))
        self.head = f"{len(self.commits) + 1:x}" * 40
        self.commits[self.head] = {
            path.relative_to(folder).as_posix(): path.read_bytes() for path in paths
        }

    def answer(self, path, authorization):
        """Returns the status, the headers, and a body of bytes or JSON."""
        self.requests.append(path)
        if (status := self.fault(path)) is not None:
            return status, {}, {}
        if self.token and authorization != f"Bearer {self.token}":
            return 401, {"X-Error-Code": "RepoNotFound"}, {}
        kind, revision, file = [*path.partition(NAME)[2].split("/", 3)[1:], "", "", ""][:3]
        commit = revision if revision in self.commits else self.head
        files, headers = self.commits[commit], {"X-Repo-Commit": commit}
        if kind in ("", "revision"):
            siblings = [{"rfilename": name} for name in files]
            return 200, {}, {"id": NAME, "sha": commit, "siblings": siblings, "tags": self.tags}
        if kind == "tree" and (names := [name for name in files if name.startswith(file)]):
            return 200, {}, [{"type": "file", "path": name, "size": 1, "oid": ""} for name in names]
        if kind == "resolve" and file in files:
            return 200, headers | {"ETag": hashlib.sha1(files[file]).hexdigest()}, files[file]
        return 404, headers | {"X-Error-Code": "EntryNotFound"}, {}


@contextlib.contextmanager
def serving(hub):
    """Yields the address."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            path = unquote(urlsplit(self.path).path)
            status, headers, body = hub.answer(path, self.headers["Authorization"])
            if status == HANG_UP:
                return
            body = body if isinstance(body, bytes) else json.dumps(body).encode()
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(body)}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body * (self.command == "GET"))

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
