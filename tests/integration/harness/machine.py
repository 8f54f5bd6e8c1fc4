"""A machine to install packages on: this one, in a mount namespace over throwaway overlays.

It has an empty /etc/ceph and /run, so it reaches no real cluster and no systemd, and it cannot see
the checkout. Its systemctl only notes what it is asked. Everything goes when its last process ends.
"""
import json
import re
import shutil
import socket
from pathlib import Path

from harness import as_unit
from harness.sandbox import ROOT, unique

# Only the mounts under ours are made private, so volumes still reach the sandbox's Docker.
BOOT = r"""
layers=$1 checkout=$2
for folder in "$layers" "$checkout" /usr /etc /var /run; do
    mount --make-private "$(findmnt --noheadings --output TARGET --target "$folder" | tail -n 1)"
done
mount -t tmpfs layers "$layers"
for name in usr etc var; do
    mkdir "$layers/$name" "$layers/$name.work"
    mount -t overlay -o "lowerdir=/$name,upperdir=$layers/$name,workdir=$layers/$name.work" \
        overlay "/$name"
done
mkdir -p /etc/ceph
for folder in /etc/ceph /run "$checkout"; do mount -t tmpfs -o mode=755 empty "$folder"; done

mkdir -p /run/systemd/system
rm -f /etc/default/tenantry /usr/sbin/policy-rc.d /var/lib/man-db/auto-update /usr/bin/systemctl
printf '#!/bin/sh\necho "$*" >>/run/systemctl.log\n' >/usr/bin/systemctl
chmod +x /usr/bin/systemctl
echo machine: ready
exec sleep infinity
"""


class Machine:
    def __init__(self, sandbox):
        self.sandbox, self.daemons, self.options = sandbox, [], []
        layers = sandbox.dir / unique("layers")
        layers.mkdir()
        self.keeper = sandbox.spawn("unshare", "--mount", "--propagation=unchanged",
                                    "sh", "-ec", BOOT, "-", layers, ROOT).ready()
        self.enter = ["nsenter", f"--mount=/proc/{self.keeper.pid}/ns/mnt",
                      "env", "-i", "PATH=/usr/sbin:/usr/bin", "LC_ALL=C.UTF-8"]
        shutil.copy(as_unit.__file__, self.path("/run/as_unit.py"))

    def path(self, name):
        """The machine's file, as seen from outside."""
        return Path(f"/proc/{self.keeper.pid}/root{name}")

    def run(self, *argv, **options):
        return self.sandbox.run(*self.enter, *argv, **options)

    def tenantry(self, *words, program="tenantry", **options):
        done = self.run(program, *words, *self.options, "--format", "json", **options)
        return json.loads(done.stdout or "null")

    def dpkg(self, *words):
        """Returns what the packages asked of systemctl, as (verb, unit), besides reloading."""
        log = self.path("/run/systemctl.log")
        log.write_text("")
        self.said = self.run("dpkg", *words).stderr
        return set(re.findall(r"([a-z-]+) (tenantry\S+)", log.read_text()))

    def configure(self, plugins, settings=""):
        """Writes a ceph.conf with a catalog and a cephx user of its own, which has no key yet."""
        self.user, self.catalog = unique("packaged"), unique("catalog")
        self.options = ["--id", self.user]
        monitor = re.search("^mon host.*", self.sandbox.conf.read_text(), re.MULTILINE)[0]
        quiet = "".join(f"tenantry {plugin} metrics listen =\n"
                        for plugin in ("placement", "qos", "swift", "docker"))
        self.write("/etc/default/tenantry", f'TENANTRY_OPTIONS="--id {self.user}"\n')
        self.write("/etc/ceph/ceph.conf",
                   f"[global]\n{monitor}\n[client.tenantry]\ntenantry plugins = {plugins}\n"
                   f"tenantry catalog pool = {self.catalog}\n{quiet}{settings}\n")

    def write(self, name, text):
        self.path(name).write_text(text)
        self.path(name).chmod(0o644)

    def cures(self, plugin, check):
        report = self.tenantry("doctor", program=f"tenantry-{plugin}", expect=None)
        return [finding["cure"] for finding in report["findings"]
                if finding["check"] == check and finding["severity"] != "ok"]

    def as_ceph_admin(self, command):
        self.run(f"CEPH_CONF={self.sandbox.conf}", "sh", "-ec", command)

    def start(self, plugin):
        """Starts the plugin's unit, and waits until it has reported readiness as systemd would."""
        address = unique("notify")
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notifications:
            notifications.bind("\0" + address)
            daemon = self.sandbox.spawn(*self.enter, f"NOTIFY_SOCKET=@{address}",
                                        *self.unit_command(plugin))
            self.daemons.append(daemon)
            daemon.ready()
            notifications.settimeout(60)
            assert notifications.recv(4096) == b"READY=1"
        return daemon

    def unit_command(self, plugin):
        return ["/usr/bin/python3", "/run/as_unit.py", f"tenantry-{plugin}.service"]

    def close(self):
        for process in self.daemons + [self.keeper]:
            process.kill()
