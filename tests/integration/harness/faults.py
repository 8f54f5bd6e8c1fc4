"""A proxy that stands in front of a real server and makes it misbehave.

The product has no switches for faults, so tests put this in between:

    with FaultProxy(swift_url) as proxy:
        configure_the_shim_with(proxy.url)
        proxy.status(503, method="PUT", path="/photos/", times=1)

It follows HTTP/1.1 framing, so a fault can single out one request on a kept-alive connection. Every
fault takes `method` and `path` (regular expressions; the path is searched as sent, with its query)
and `times`. The newest fault that matches a request applies; `clear()` lifts them all.
"""

import contextlib
import dataclasses
import re
import socket
import ssl
import subprocess
import threading
import time
import urllib.parse
from pathlib import Path
from typing import BinaryIO, Dict, Iterator, List, Optional, Set, Tuple

BLOCK = 64 * 1024


@dataclasses.dataclass
class Fault:
    """One kind of misbehaviour, and the requests that it applies to."""

    kind: str
    amount: float = 0
    method: str = ".*"
    path: str = ""
    times: Optional[int] = None
    hits: int = 0
    busy_until: float = 0
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)
    reached: threading.Event = dataclasses.field(default_factory=threading.Event)
    lifted: threading.Event = dataclasses.field(default_factory=threading.Event)

    def matches(self, request: "Request") -> bool:
        if self.lifted.is_set() or (self.times is not None and self.hits >= self.times):
            return False
        return bool(
            re.fullmatch(self.method, request.method) and re.search(self.path, request.path))

    def wait(self, timeout: float = 60) -> None:
        """Returns once a request has run into this fault."""
        assert self.reached.wait(timeout), f"no {self.method} {self.path} ran into '{self.kind}'"

    def queue(self, size: int) -> None:
        """Waits for `size` bytes to cross the shared link. A late wake-up is made up for."""
        with self.lock:
            self.busy_until = max(self.busy_until, time.monotonic() - 0.005) + size / self.amount
            wait = self.busy_until - time.monotonic()
        self.lifted.wait(wait)

    def lift(self) -> None:
        self.lifted.set()


@dataclasses.dataclass
class Request:
    """A request as it arrived. Header names are in lower case."""

    method: str
    path: str
    headers: Dict[str, str]
    time: float


def make_certificate(folder: Path, name: str = "IP:127.0.0.1") -> Tuple[Path, Path]:
    """Writes a self-signed certificate for the subjectAltName `name`. Returns it and its key."""
    folder.mkdir(parents=True, exist_ok=True)
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    subprocess.run([
        "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1",
        "-nodes", "-days", "2", "-subj", "/CN=tenantry-test", "-addext", f"subjectAltName={name}",
        "-out",
        str(certificate), "-keyout",
        str(key)
    ], check=True, capture_output=True)
    return certificate, key


def _read_head(stream: BinaryIO) -> Tuple[bytes, List[str], Dict[str, str]]:
    """Returns the head of a message as it came, the words of its first line, and its headers."""
    lines = []
    while (line := stream.readline()) not in (b"\r\n", b"\n"):
        if not line:
            raise ConnectionError("closed")
        lines.append(line)
    fields = (line.decode("latin-1").partition(":") for line in lines[1:])
    headers = {name.lower(): value.strip() for name, _, value in fields}
    return b"".join(lines) + b"\r\n", lines[0].decode("latin-1").split(" "), headers


def _read_exactly(stream: BinaryIO, size: int) -> Iterator[bytes]:
    while size:
        block = stream.read1(min(size, BLOCK))  # type: ignore[attr-defined]
        if not block:
            raise ConnectionError("closed in mid-body")
        size -= len(block)
        yield block


def _read_body(stream: BinaryIO, headers: Dict[str, str]) -> Iterator[bytes]:
    """Yields a body as it is on the wire, with its chunk framing."""
    if "chunked" not in headers.get("transfer-encoding", "").lower():
        yield from _read_exactly(stream, int(headers.get("content-length", 0)))
        return
    while True:
        line = stream.readline()
        size = int(line.split(b";")[0], 16)
        yield line
        yield from _read_exactly(stream, size + 2)
        if size == 0:
            return


def _hang_up(connection: socket.socket) -> None:
    """Ends a connection even while another thread is blocked on it."""
    with contextlib.suppress(OSError):
        socket.socket.shutdown(connection, socket.SHUT_RDWR)


class _Exchange:
    """Relays one request and its answer, on a connection of its own to the server."""

    def __init__(self, client: socket.socket, incoming: BinaryIO, server: socket.socket,
                 fault: Fault) -> None:
        self.client, self.incoming, self.server, self.fault = client, incoming, server, fault
        self.uploaded = threading.Event()

    def _send(self, blocks: Iterator[bytes], to: socket.socket, direction: str) -> None:
        fault, sent = self.fault, 0
        for block in blocks:
            if fault.kind in (f"cut {direction}",
                              f"stall {direction}") and sent <= fault.amount < sent + len(block):
                keep = int(fault.amount) - sent
                to.sendall(block[:keep])
                fault.reached.set()
                if fault.kind.startswith("cut"):
                    raise ConnectionError("cut")
                fault.lifted.wait()
                sent, block = sent + keep, block[keep:]
            if fault.kind == "rate":
                fault.lifted.wait(len(block) / fault.amount)
            if fault.kind == "bandwidth":
                fault.queue(len(block))
            to.sendall(block)
            sent += len(block)

    def _upload(self, headers: Dict[str, str]) -> None:
        try:
            self._send(_read_body(self.incoming, headers), self.server, "request")
            self.uploaded.set()
        except (BrokenPipeError, ConnectionResetError):
            pass  # The server has refused early; its answer is still to be relayed.
        except (OSError, ValueError):
            _hang_up(self.server)

    def run(self, head: bytes, request: Request) -> bool:
        """Returns whether the client's connection can carry another request."""
        self.server.sendall(head)
        threading.Thread(target=self._upload, args=(request.headers,), daemon=True).start()
        with self.server.makefile("rb") as answers:
            answer, words, headers = _read_head(answers)
            while words[1].startswith("1"):
                self.client.sendall(answer)
                answer, words, headers = _read_head(answers)
            if self.fault.kind in ("lose response", "hold response"):
                self.fault.reached.set()
                if self.fault.kind == "lose response":
                    return False
                self.fault.lifted.wait()
            if isinstance(self.client, ssl.SSLSocket):
                answer = re.sub(rb"(?im)^(x-storage-url: )http:", rb"\1https:", answer)
            self.client.sendall(answer)
            if request.method != "HEAD" and words[1] not in ("204", "304"):
                if "content-length" not in headers and "transfer-encoding" not in headers:
                    self._send(iter(lambda: answers.read1(BLOCK), b""), self.client, "response")
                    return False
                self._send(_read_body(answers, headers), self.client, "response")
        return self.uploaded.wait(0.5) and headers.get("connection", "").lower() != "close"


class FaultProxy:
    """Listens on loopback and relays to `target`. `tls` = (certificate, key) makes it HTTPS."""

    def __init__(self, target: str, tls: Optional[Tuple[Path, Path]] = None) -> None:
        parts = urllib.parse.urlsplit(target)
        self.requests: List[Request] = []
        self._target = (parts.hostname, parts.port or 80)
        self._faults: List[Fault] = []
        self._sockets: Set[socket.socket] = set()
        self._exchanges: Set[_Exchange] = set()
        self._lock = threading.Lock()
        self._tls = None
        if tls:
            self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self._tls.load_cert_chain(*tls)
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=1024)
        self.port = self._listener.getsockname()[1]
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}{parts.path}"
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self) -> "FaultProxy":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        _hang_up(self._listener)
        self._listener.close()
        self.disconnect()
        self.clear()

    def clear(self) -> None:
        """Lifts every fault. Held and stalled requests go on; hung ones are dropped."""
        with self._lock:
            for fault in self._faults:
                fault.lift()
            self._faults = []

    def disconnect(self) -> None:
        """Breaks every open connection."""
        with self._lock:
            for connection in self._sockets:
                _hang_up(connection)

    def is_idle(self) -> bool:
        """Whether the server has no request from here to work on."""
        return not self._exchanges

    def seen(self, method: str = ".*", path: str = "") -> List[Request]:
        """The requests so far that match."""
        return [
            request for request in list(self.requests)
            if Fault("", 0, method, path).matches(request)
        ]

    def hang(self, **match: object) -> Fault:
        """Accepts the request's head, and then neither reads nor answers."""
        return self._add("hang", 0, match)

    def drop(self, **match: object) -> Fault:
        """Closes the connection without passing the request on, like a server that is down."""
        return self._add("drop", 0, match)

    def status(self, code: int, **match: object) -> Fault:
        """Answers with `code` without passing the request on."""
        return self._add("status", code, match)

    def delay(self, seconds: float, **match: object) -> Fault:
        """Waits before passing the request on."""
        return self._add("delay", seconds, match)

    def rate(self, bytes_per_second: float, **match: object) -> Fault:
        """Slows the bodies of each request, in both directions."""
        return self._add("rate", bytes_per_second, match)

    def bandwidth(self, bytes_per_second: float, **match: object) -> Fault:
        """Makes the bodies of all matching requests share one link."""
        return self._add("bandwidth", bytes_per_second, match)

    def hold(self, **match: object) -> Fault:
        """Keeps the request from the server until the fault is lifted: the way to stage a race."""
        return self._add("hold", 0, match)

    def hold_response(self, **match: object) -> Fault:
        """Lets the server act, and keeps its answer until the fault is lifted."""
        return self._add("hold response", 0, match)

    def lose_response(self, **match: object) -> Fault:
        """Lets the server act, and closes the connection in place of its answer."""
        return self._add("lose response", 0, match)

    def cut_request(self, after: int, **match: object) -> Fault:
        """Breaks the connection after so many bytes of the request's body."""
        return self._add("cut request", after, match)

    def cut_response(self, after: int, **match: object) -> Fault:
        """Breaks the connection after so many bytes of the answer's body."""
        return self._add("cut response", after, match)

    def stall_request(self, after: int, **match: object) -> Fault:
        """Stops after so many bytes of the request's body, until the fault is lifted."""
        return self._add("stall request", after, match)

    def stall_response(self, after: int, **match: object) -> Fault:
        """Stops after so many bytes of the answer's body, until the fault is lifted."""
        return self._add("stall response", after, match)

    def _add(self, kind: str, amount: float, match: Dict[str, object]) -> Fault:
        fault = Fault(kind, amount, **match)  # type: ignore[arg-type]
        with self._lock:
            self._faults.insert(0, fault)
        return fault

    def _fault_for(self, request: Request) -> Fault:
        with self._lock:
            self.requests.append(request)
            fault = next((fault for fault in self._faults if fault.matches(request)), Fault("none"))
            fault.hits += 1
        return fault

    @contextlib.contextmanager
    def _tracked(self, connection: socket.socket) -> Iterator[socket.socket]:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with self._lock:
            self._sockets.add(connection)
        try:
            yield connection
        finally:
            with self._lock:
                self._sockets.discard(connection)
            _hang_up(connection)
            connection.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=(self._listener.accept()[0], ),
                                 daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        with contextlib.suppress(OSError, ValueError, IndexError):
            if self._tls:
                client = self._tls.wrap_socket(client, server_side=True)
            with self._tracked(client):
                incoming = client.makefile("rb")
                while self._relay(client, incoming):
                    pass

    def _relay(self, client: socket.socket, incoming: BinaryIO) -> bool:
        head, words, headers = _read_head(incoming)
        request = Request(words[0], words[1], headers, time.monotonic())
        fault = self._fault_for(request)
        if not fault.kind.endswith(("request", "response")):
            fault.reached.set()
        if fault.kind in ("hang", "hold", "delay"):
            fault.lifted.wait(fault.amount if fault.kind == "delay" else None)
        if fault.kind in ("hang", "drop"):
            return False
        if fault.kind == "status":
            if "expect" not in headers:
                for _ in _read_body(incoming, headers):
                    pass
            client.sendall(b"HTTP/1.1 %d Fault\r\nContent-Length: 0\r\nConnection: close\r\n\r\n" %
                           fault.amount)
            return False
        with self._tracked(socket.create_connection(self._target)) as server:
            exchange = _Exchange(client, incoming, server, fault)
            self._exchanges.add(exchange)
            try:
                return exchange.run(head, request)
            finally:
                self._exchanges.remove(exchange)
