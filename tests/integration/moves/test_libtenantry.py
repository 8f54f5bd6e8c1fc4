"""libtenantry as it is installed, and what a tenant's key can and cannot reach."""
import re

import pytest
import rados

from harness.sandbox import BUILD, ROOT, unique


def test_the_example_builds_against_the_installed_library(site, tenant, sandbox):
    stage = sandbox.dir / unique("stage")
    sandbox.run("meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", stage)
    [description] = stage.rglob("tenantry.pc")
    libraries = description.parent.parent
    flags = sandbox.run("pkg-config", "--cflags", "--libs", "tenantry", env={
        "PKG_CONFIG_PATH": str(description.parent), "PKG_CONFIG_SYSROOT_DIR": str(stage),
        "PKG_CONFIG_ALLOW_SYSTEM_CFLAGS": "1", "PKG_CONFIG_ALLOW_SYSTEM_LIBS": "1"}).stdout.split()
    symbols = sandbox.run("nm", "--dynamic", libraries / "libtenantry.so.1").stdout
    if "__asan" in symbols:
        flags.append("-fsanitize=address,undefined")
    program = stage / "guestbook"
    sandbox.run("cc", "-Wall", "-Wextra", "-Werror", "-o", program,
                ROOT / "examples/libtenantry/guestbook.c", *flags)

    def sign(name):
        return sandbox.run(program, tenant.user, name, site.catalog, env={
            "LD_LIBRARY_PATH": str(libraries), "CEPH_ARGS": f"--keyring {tenant.keyring}"}).stdout

    assert sign("Ada") == "Ada\n"
    tenant.move(site.b)
    assert sign("Grace") == "Ada\nGrace\n"

    [header] = stage.rglob("tenantry.h")
    declared = re.findall(r"^TENANTRY_API [^(]*\b(\w+)\(", header.read_text(), re.MULTILINE)
    exported = re.findall(r" [TDBW] (\S+)", symbols)
    assert sorted(exported) == sorted(name + "@@TENANTRY_1.0" for name in declared)


def test_handles_say_what_is_wrong(site, tenant):
    other = site.add()
    tenant.use("put", "file", "mine", path="")
    assert tenant.use("get", "file", path=f"/{tenant.path}/") == "mine"
    assert "the key is that of tenant" in tenant.use("get", "file", path=other.path, expect=1)
    assert "reserved for RBD" in tenant.use("put", "rbd_header.1", "x", expect=1)
    assert "no image called ghost" in tenant.use("locate", "ghost", expect=1)

    tenant.user, tenant.keyring = "client.admin", site.sandbox.dir / "ceph/keyring"
    assert tenant.use("get", "file") == "mine"
    assert "no tenant nobody" in tenant.use("ls", path="nobody", expect=1)
    assert "a path is needed" in tenant.use("ls", path="", expect=1)
    tenant.use("rm", "file")
    assert "error -2" in tenant.use("get", "file", expect=1)


def test_a_key_reaches_its_own_namespace_and_nothing_else(site, tenant):
    other = site.add()
    other.use("put", "secret", "theirs")
    with tenant.connect() as cluster:
        def refused(pool, namespace, name, read=True):
            with tenant.open(pool, cluster, namespace) as io:
                with pytest.raises(rados.PermissionError):
                    io.write_full(name, b"x")
                if read:
                    with pytest.raises(rados.PermissionError):
                        io.stat(name)
                    assert list(io.list_objects()) == []  # the binding hides the error

        refused(site.a, other.namespace, "secret")
        refused(site.a, "", "rbd_namespace")
        refused("rbd", tenant.namespace, "anything")
        refused(site.catalog, "", "tenants")
        refused(site.catalog, other.namespace, "route")
        refused(site.catalog, other.namespace, "gate")
        refused(site.catalog, tenant.namespace, "route", read=False)

        # A connection that is older than the move has not heard of the new pool.
        tenant.move(site.b)
        with tenant.open(site.b, cluster) as io:
            io.write_full("after", b"the move")
        refused(site.b, other.namespace, "secret")
