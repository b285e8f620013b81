import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Webhook(ThreadingHTTPServer):
    """Answers with `status`, or with None not at all. `seen` has every notice, and `taken` those that got a 200."""

    def __init__(self, status=200):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.status, self.seen, self.taken, self.closing = status, [], [], threading.Event()
        self.address = f"json://127.0.0.1:{self.server_port}/hook/s3cret-path"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        hook, status = self.server, self.server.status
        hook.seen.append(notice := json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        if status is None:
            hook.closing.wait()
            return
        if status == 200:
            hook.taken.append(notice)
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass
