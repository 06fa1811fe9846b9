"""A server on the loopback address that stands in for the publishers of open data, and can misbehave as they may."""

import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


class Publisher(ThreadingHTTPServer):
    """Serves a folder, with ranges. `fault(path, start)` may give a status, "stall", "cut", "noise" or "whole"."""

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.fault, self.ended = folder, lambda path, start: None, threading.Event()
        self.requests, self.sent = [], 0
        self.address = f"http://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.ended.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A client that hangs up is no news."""


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, asked = self.server, re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"])
        file, start = server.folder / urlsplit(self.path).path.lstrip("/"), int(asked[1])  # also as a proxy
        server.requests.append(self.path)
        fault = server.fault(self.path, start)
        if fault == "stall":
            return server.ended.wait(60)
        if isinstance(fault, int) or not file.is_file():
            return self.send_error(fault if isinstance(fault, int) else 404)
        content = file.read_bytes()
        body = content if fault == "whole" else content[start : int(asked[2]) + 1]
        self.send_response(200 if fault == "whole" else 206)
        if fault != "whole":
            self.send_header("Content-Range", f"bytes {start}-{start + len(body) - 1}/{len(content)}")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if fault == "noise":
            body = body[:20_000] + bytes(byte ^ 0x55 for byte in body[20_000:])
        server.sent += len(body)
        self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    def log_message(self, *_):
        pass
