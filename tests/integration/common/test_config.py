"""The configuration reader, judged by Ceph's own ceph-conf."""
import random

import pytest

KEY = "tenantry catalog pool"

LINES = [
    "tenantry catalog pool = plain",
    "tenantry_catalog_pool=underscores",
    "\t tenantry   catalog_pool \t=\t two  words \t",
    f"{KEY} = first\n{KEY} = last wins",
    f"{KEY} = value # comment",
    f"{KEY} = value; comment",
    f"# {KEY} = no\n; other\n{KEY} = yes",
    f"# comment \\\n{KEY} = after a comment that ends in a backslash",
    f"{KEY} = a\\#b\\;c\\\\d\\e",
    f'{KEY} = "double quoted" # comment',
    f"{KEY} = ' single \"quoted\" '",
    f'{KEY} = "an \\"escaped\\" quote \\# here"',
    f'{KEY} = not "quoted" at the start',
    f"{KEY} = a = b [c]",
    f"{KEY} = con\\\ntinued",
    f"{KEY} = one \\\n    two \\\n\tthree",
    f'{KEY} = \\\n"quoted below"',
    f"{KEY} = $cluster-$type.$id/$name",
    f"{KEY} = $home ${{cluster}}x $host $num",
    f"{KEY} = $clusterx $nosuch ${{nosuch}} $ 5$",
    f"{KEY} = $run_dir/x",
    f"run dir = /run/$cluster\n{KEY} = $run_dir/x",
    f"[global]\n{KEY} = global\n[client]\n{KEY} = client",
    f"{KEY} = own\n[global]\n{KEY} = global",
    f"[global]\n{KEY} = global\n[osd]\n{KEY} = osd\n[client.other]\n{KEY} = other",
    f"{KEY} = first\n[osd] # comment\n[client.tenantry]\n{KEY} = reopened",
]


@pytest.fixture
def conf(tmp_path):
    return tmp_path / "ceph.conf"


def ours(sandbox, conf, *flags):
    return sandbox.json("tenantry", "config", KEY, "-c", conf, *flags)[0]["value"]


def cephs(sandbox, conf, expect=0):
    done = sandbox.run("ceph-conf", "-c", conf, "-n", "client.tenantry", "--lookup", KEY,
                       expect=expect)
    return done.stdout.removesuffix("\n") if done.returncode == 0 else None


def refusal(sandbox, conf, text):
    conf.write_text(text)
    return sandbox.run("tenantry", "config", "-c", conf, expect=1).stderr


@pytest.mark.parametrize("lines", LINES)
def test_agrees_with_ceph_conf(sandbox, conf, lines):
    conf.write_text(f"[client.tenantry]\n{lines}\n")
    assert ours(sandbox, conf) == cephs(sandbox, conf)


def test_agrees_with_ceph_conf_on_random_values(sandbox, conf):
    pieces = ["a", "b c", " ", "\t", "\\#", "\\;", "\\\\", "\\\n", "#", ";", '"', "'", "=", "$id"]
    generator = random.Random(2)
    compared = 0
    for _ in range(80):
        value = "".join(generator.choices(pieces, k=generator.randint(1, 6)))
        conf.write_text(f"[client.tenantry]\n{KEY} = {value}\n\n")
        expected = cephs(sandbox, conf, expect=None)
        if expected is not None:
            assert (ours(sandbox, conf) or "") == expected, repr(value)
            compared += 1
    assert compared > 40


@pytest.mark.parametrize("saved", [
    f"\ufeff[client.tenantry]\r\n{KEY} = ca\\\r\nt\r\n".encode(),
    f"[client.tenantry]\n{KEY} = cat".encode("utf-16"),
    b"[ Client.Tenantry ]\nTenantry-Catalog-Pool = cat",
])
def test_reads_files_as_people_save_them(sandbox, conf, saved):
    conf.write_bytes(saved)
    assert ours(sandbox, conf) == "cat"


@pytest.mark.parametrize("line, message", [
    ("tenantry plugin = qos", 'unknown key "tenantry plugin"; did you mean "tenantry plugins"?'),
    ("tenantry plugins = qos, swfit", 'did you mean "swift"?'),
    ("tenantry lease time = soon", 'tenantry lease time: "soon" is not a duration'),
    ("tenantry lease time = 1s", "is less than 2 s"),
    ("tenantry log level = loud", "is not one of error, warning, info, debug"),
    ("tenantry plugins", 'expected "key = value"'),
    (f'{KEY} = "open', "the quote is not closed"),
    (f"{KEY} = $tenantry_catalog_pool", "refers to itself"),
    ("[tenantry.clustre.a]", "did you mean [tenantry.cluster.a]?"),
    ("[tenantry]", "general settings go in [client.tenantry]"),
])
def test_a_mistake_is_reported_with_file_and_line(sandbox, conf, line, message):
    error = refusal(sandbox, conf, f"[client.tenantry]\nlog file = a\\\nb\n{line}\n")
    assert f"{conf}:4: " in error and message in error


def test_a_mistake_in_a_named_section_suggests_one_of_its_keys(sandbox, conf):
    error = refusal(sandbox, conf, "[tenantry.cluster.a]\nuri = http://127.0.0.1\n")
    assert f'{conf}:2: unknown key "uri"; did you mean "url"?' in error


def test_tenantry_conf_wins_over_ceph_conf(sandbox, conf):
    conf.write_text(f"[client.tenantry]\n{KEY} = old\n")
    conf.with_name("tenantry.conf").write_text(f"[global]\n{KEY} = new\n")
    row, = sandbox.json("tenantry", "config", KEY, env={"CEPH_CONF": str(conf)})
    assert (row["value"], row["source"]) == ("new", f"{conf.with_name('tenantry.conf')}:2")


def test_another_id_has_its_own_section_and_falls_back_to_ours(sandbox, conf):
    conf.write_text(f"[client.tenantry]\n{KEY} = for-$id\n[client.east]\n{KEY} = own\n")
    assert ours(sandbox, conf, "--id", "east") == "own"
    assert ours(sandbox, conf, "-n", "client.admin") == "for-admin"


def test_a_missing_or_huge_file_is_named(sandbox, conf):
    assert str(conf) in sandbox.run("tenantry", "config", "-c", conf, expect=1).stderr
    assert "larger than 1.0 MiB" in refusal(sandbox, conf, "#\n" * 600_000)
