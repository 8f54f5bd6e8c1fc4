"""Tenants to move: a catalog of their own, two pools, and their applications."""
import contextlib
import json
import re

import rados
import rbd

from harness.sandbox import BUILD, unique, wait_for

PROGRAMS = BUILD / "tests/integration"
RBD_OBJECT = re.compile(r"rbd_(.*\.|directory|group_directory|info|trash|children|mirroring)")


def killing(sandbox, **point):
    """The environment in which a program dies at `point`; see kill_at.c."""
    return {"LD_PRELOAD": str(PROGRAMS / "libkill-at.so"), **point,
            "ASAN_OPTIONS": sandbox.env["ASAN_OPTIONS"] + ":verify_asan_link_order=0"}


class Site:
    """A catalog that no other test sees, and the pools `a` and `b`, made when first used."""

    def __init__(self, sandbox, ceph):
        self.sandbox, self.ceph = sandbox, ceph
        self.catalog = unique("moves")
        self.a, self.b = self.pool("a"), self.pool("b")
        self.conf = sandbox.configure(f"""
            [client.tenantry]
            tenantry catalog pool = {self.catalog}
            [tenantry.pool-class.default]
            pg num = 4
            [tenantry.pool-class.coded]
            pg num = 1
            erasure code profile = {self.catalog}
            [tenantry.pool-class.huge]
            pg num = 4096
            [tenantry.pool-class.astray]
            crush rule = no-such-rule
            """)

    def pool(self, name):
        return f"{self.catalog}-{name}"

    def tenantry(self, *words, **options):
        return self.sandbox.run("tenantry", *words, "-c", self.conf, **options)

    def json(self, *words, **options):
        return json.loads(self.tenantry(*words, "--format", "json", **options).stdout)

    def mon(self, prefix, **arguments):
        command = json.dumps({"prefix": prefix, "format": "json", **arguments})
        code, output, status = self.ceph.mon_command(command, b"")
        assert code == 0, status
        return json.loads(output or "null")

    def add(self, *flags, pool=None):
        """A new tenant in pool `a`."""
        path = unique("acme")
        if flags:
            self.tenantry("tenant", "add", path, *flags)
        else:
            self.tenantry("tenant", "add", path, "--pin", pool or self.a)
            self.tenantry("tenant", "set", path, "--pin", "none")
        return Tenant(self, path)

    def close(self):
        for pool in self.ceph.list_pools():
            if pool.startswith(self.catalog):
                self.ceph.delete_pool(pool)


class Tenant:
    def __init__(self, site, path):
        self.site, self.sandbox, self.path = site, site.sandbox, path
        self.keyring = self.sandbox.dir / f"{path}.keyring"
        self.keyring.write_text(site.tenantry("tenant", "keyring", path).stdout)
        self.user = re.search(r"\[(.*)\]", self.keyring.read_text())[1]
        self.namespace = self.user.removeprefix("client.tenant.")

    def pools(self):
        return sorted(place["pool"] for place in self.site.json("tenant", "where", self.path))

    def connect(self):
        """A connection with the tenant's own key."""
        return rados.Rados(conffile=str(self.sandbox.conf), name=self.user,
                           conf={"keyring": str(self.keyring)})

    @contextlib.contextmanager
    def open(self, pool, cluster=None, namespace=None):
        with (cluster or self.site.ceph).open_ioctx(pool) as io:
            io.set_namespace(self.namespace if namespace is None else namespace)
            yield io

    @contextlib.contextmanager
    def image(self, pool, name, **options):
        with self.open(pool) as io, rbd.Image(io, name, **options) as image:
            yield image

    def fill(self, pool, count, size=100):
        """Writes objects past libtenantry, and returns their contents by name."""
        objects = {f"object-{n}": (b"%d," % n * size)[:size] for n in range(count)}
        with self.open(pool) as io:
            for name, data in objects.items():
                io.aio_write_full(name, data)
            io.aio_flush()
        return objects

    def names(self, pool):
        with self.open(pool) as io:
            return {each.key for each in io.list_objects() if not RBD_OBJECT.match(each.key)}

    def objects(self, pool):
        with self.open(pool) as io:
            return {name: io.read(name, 1 << 20) for name in self.names(pool)}

    def rbd_objects(self, pool):
        """What belongs to any image, in the trash or not."""
        with self.open(pool) as io:
            return {each.key for each in io.list_objects() if re.match(r"rbd_.*\.", each.key)}

    def trash(self, pool):
        return self.sandbox.json("rbd", "trash", "ls", "--all", f"{pool}/{self.namespace}")

    def assert_gone_from(self, pool):
        """The data of a removed snapshot is listed until the OSD has trimmed it."""
        assert self.names(pool) == set()
        wait_for(lambda: not self.rbd_objects(pool), f"the images to be gone from {pool}")

    def move(self, *words, **options):
        return self.site.json("move", self.path, *words, **options)

    def move_fails(self, *words):
        return self.site.tenantry("move", self.path, *words, expect=1).stderr

    def start_move(self, *words, env=None):
        return self.sandbox.spawn("tenantry-placement", "move", self.path, *words,
                                  "-c", self.site.conf, env=env)

    def state(self):
        """That of its unfinished move, or None."""
        moves = [move for move in self.site.json("move") if move["tenant"] == self.path]
        return moves[0]["state"] if moves else None

    def journal(self):
        with self.site.ceph.open_ioctx(self.site.catalog) as io, rados.ReadOpCtx() as op:
            records, _ = io.get_omap_vals_by_keys(op, (self.namespace,))
            io.operate_read_op(op, "moves")
            return json.loads(dict(records)[self.namespace])

    def killing(self, **point):
        return killing(self.sandbox, **point)

    def _application(self, path):
        return (PROGRAMS / "tenant-application", self.user, self.site.catalog,
                self.path if path is None else path)

    def use(self, *words, path=None, **options):
        """Runs application.c with the tenant's key, and returns what it prints."""
        return self.sandbox.run(*self._application(path), *words,
                                env={"CEPH_ARGS": f"--keyring {self.keyring}"}, **options).stdout

    def start(self, *words, env=None):
        return self.sandbox.spawn(*self._application(None), *words,
                                  env={"CEPH_ARGS": f"--keyring {self.keyring}", **(env or {})})


class Writer:
    """An application that writes without rest, and checks every write that was acknowledged."""

    def __init__(self, tenant, *words, env=None):
        self.process = tenant.start(*words, env=env)
        self.goes_on()

    def totals(self):
        """Acknowledged writes, writes left in doubt, and the longest that one took."""
        lines = re.findall(r"writes (\d+) doubts (\d+) longest (\S+)\n", self.process.output())
        writes, doubts, longest = lines[-1] if lines else (0, 0, 0)
        return int(writes), int(doubts), float(longest)

    def goes_on(self):
        """Waits for writes that began after this call."""
        reports = self.process.output().count("writes")

        def alive_and(condition):
            assert self.process.running(), self.process.output()[-500:]
            return condition
        wait_for(lambda: alive_and(self.process.output().count("writes") > reports), "a report",
                 interval=0.02)
        before = self.totals()[0]
        wait_for(lambda: alive_and(self.totals()[0] > before + 5), "more writes", interval=0.02)

    def finish(self):
        """Has it check everything once more."""
        self.goes_on()
        assert self.process.stop() == 0, self.process.output()[-500:]

    def __enter__(self):
        return self

    def __exit__(self, error, *_):
        if error is None:
            self.finish()
        self.process.kill()
