"""What the tests of the request path share: raw HTTP, signatures, and staging an outage."""
import contextlib
import hmac
import io
import socket
import tarfile
import time
import urllib.parse

from harness.sandbox import wait_for


def connect(url, source="127.0.0.1"):
    parts = urllib.parse.urlsplit(url)
    return socket.create_connection((parts.hostname, parts.port), 60, (source, 0))


def head_of(account, method, path, *lines):
    target = f"{urllib.parse.urlsplit(account.url).path}/{path}"
    return "\r\n".join([f"{method} {target} HTTP/1.1", "Host: shim",
                        f"X-Auth-Token: {account.token}", *lines, "", ""]).encode()


def read_status(connection):
    """The status of the next answer, whose head it consumes; None if the connection ends first."""
    head = b""
    with contextlib.suppress(ConnectionError):
        while not head.endswith(b"\r\n\r\n") and (byte := connection.recv(1)):
            head += byte
    return int(head.split()[1]) if head else None


def status_of(url, request):
    with connect(url) as connection:
        connection.sendall(request)
        return read_status(connection)


def temporary(account, method, path, key, digest="sha256", addresses=None):
    """The query of a temporary URL."""
    expires = int(time.time()) + 600
    text = f"{method}\n{expires}\n{urllib.parse.urlsplit(account.url).path}/{path}"
    query = {"temp_url_expires": expires}
    if addresses:
        text = f"ip={addresses}\n{text}"
        query["temp_url_ip_range"] = addresses
    return {**query, "temp_url_sig": hmac.new(key.encode(), text.encode(), digest).hexdigest()}


def archive(files):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as tar:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def take_down(mirror, name, fault=None):
    """Makes a cluster fail, by default as if stopped, and waits until every shim has noticed."""
    notice = f"going on without cluster {name}"
    before = [(shim, shim.output().count(notice)) for shim in mirror.shims if shim.running()]
    (fault or mirror.faults[name].drop)()
    wait_for(lambda: all(shim.output().count(notice) > count for shim, count in before), notice)


def bring_back(mirror, name):
    notice = f"cluster {name} is up"
    before = [(shim, shim.output().count(notice)) for shim in mirror.shims if shim.running()]
    mirror.faults[name].clear()
    wait_for(lambda: all(shim.output().count(notice) > count for shim, count in before), notice)


@contextlib.contextmanager
def outage(mirror, name):
    take_down(mirror, name)
    yield
    bring_back(mirror, name)


def kinds(mirror):
    """Each stored hint, as "MISSED KIND"."""
    return sorted(f"{name.split('/')[0][3:]} {name.split('.')[2]}" for name in mirror.hints())
