"""Tenants to move: a catalog of their own, two pools, and their applications."""
import contextlib
import functools
import json
import re

import rados
import rbd

from harness.sandbox import BUILD, unique, wait_for

PROGRAMS = BUILD / "tests/integration"
RBD_OBJECT = re.compile(r"rbd_(.*\.|directory|group_directory|info|trash|children|mirroring)")


def records(ceph, catalog, book):
    """A book of the catalog, by key. Reading it here costs far less than starting a command."""
    with ceph.open_ioctx(catalog) as io, rados.ReadOpCtx() as op, \
            contextlib.suppress(rados.ObjectNotFound):
        values, _ = io.get_omap_vals(op, "", "", 1000)
        io.operate_read_op(op, book)
        return {key: json.loads(value) for key, value in values}
    return {}


def layout(ceph, catalog, path):
    return records(ceph, catalog, "tenants")[f"tenant/{path}"]["layout"]


def killing(sandbox, **point):
    """The environment in which a program dies at `point`; see kill_at.c."""
    return {"LD_PRELOAD": str(PROGRAMS / "libkill-at.so"), **point,
            "ASAN_OPTIONS": sandbox.env["ASAN_OPTIONS"] + ":verify_asan_link_order=0"}


class Site:
    """A catalog that no other test sees, and the pools `a` and `b`, made when first used.

    Its applications wait for `rest` seconds after each write.
    """

    def __init__(self, sandbox, ceph, rest=0):
        self.sandbox, self.ceph, self.rest = sandbox, ceph, rest
        self.unused = []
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
        """A new tenant: in pool `a`, unless `pool` or the flags of `tenant add` say otherwise."""
        if flags:
            path = unique("acme")
            self.tenantry("tenant", "add", path, *flags)
            return Tenant(self, path)
        if pool:
            return Tenant(self, self._import(pool, 1)[0])
        self.unused = self.unused or self._import(self.a, 25)
        return Tenant(self, self.unused.pop())

    def _import(self, pool, count):
        group = unique("group")
        paths = [f"{group}/acme{number}" for number in range(count)]
        self.tenantry("tenant", "import", "-",
                      input="\n".join(["tenant,pin", f"{group},{pool}", *paths]))
        self.tenantry("tenant", "set", group, "--pin", "none")
        return paths

    def close(self):
        for pool in self.ceph.list_pools():
            if pool.startswith(self.catalog):
                self.ceph.delete_pool(pool)


class Tenant:
    def __init__(self, site, path):
        self.site, self.sandbox, self.path = site, site.sandbox, path
        self.namespace = layout(site.ceph, site.catalog, path)["namespace"]
        self.user = f"client.tenant.{self.namespace}"

    @functools.cached_property
    def keyring(self):
        file = self.sandbox.dir / f"{self.namespace}.keyring"
        self.site.tenantry("tenant", "keyring", self.path, "--output", file)
        return file

    def pools(self):
        return sorted(layout(self.site.ceph, self.site.catalog, self.path)["pools"])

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
        """By the command, because the binding fails on the source of a migration."""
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
        return self.journal().get("state")

    def journal(self):
        return records(self.site.ceph, self.site.catalog, "moves").get(self.namespace, {})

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
        return self.sandbox.spawn(*self._application(None), *words, env={
            "CEPH_ARGS": f"--keyring {self.keyring}", "REST": str(self.site.rest), **(env or {})})


class Writer:
    """An application that keeps writing, and checks every write that was acknowledged."""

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
