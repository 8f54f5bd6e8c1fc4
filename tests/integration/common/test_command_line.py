"""What every command and daemon has in common."""
import re
import shutil

import pytest

from harness.sandbox import BUILD

PLUGINS = ["placement", "qos", "swift", "docker"]


def listed_commands(help_text):
    listing = help_text.split("Commands:\n")[1].split("\n\n")[0]
    return re.findall(r"^  ([a-z]+(?: [a-z]+)?)  ", listing, re.MULTILINE)


def test_every_command_has_help_with_an_example(sandbox):
    pending, leaves = listed_commands(sandbox.run("tenantry", "--help").stdout), []
    while pending:
        command = pending.pop()
        text = sandbox.run("tenantry", *command.split(), "--help").stdout
        if "Commands:\n" in text:
            pending += listed_commands(text)
            continue
        assert f"tenantry {command}" in text.split("Example:")[1]
        assert "--format" in text
        leaves.append(command)
    assert {"tenant add", "plan", "replay", "qos set", "rais scrub", "config"} <= set(leaves)


@pytest.mark.parametrize("words, message", [
    ([], "Commands:"),
    (["tenat"], 'did you mean "tenant"?'),
    (["tenant", "lss"], 'did you mean "tenant ls"?'),
    (["tenant"], "tenant add"),
    (["tenant", "where"], "PATH is missing"),
    (["config", "--fromat", "json"], "did you mean --format?"),
    (["config", "--format"], "--format needs a value"),
    (["--format", "xml", "config"], "takes text or json"),
    (["config", "a", "b"], 'unexpected argument "b"'),
])
def test_wrong_usage_exits_with_2(sandbox, words, message):
    assert message in sandbox.run("tenantry", *words, expect=2).stderr


def test_a_missing_plugin_is_named(sandbox, tmp_path):
    shutil.copy(BUILD / "cli/tenantry", tmp_path)
    done = sandbox.run(tmp_path / "tenantry", "qos", "show", env={"PATH": str(tmp_path)}, expect=1)
    assert "tenantry-qos, which is not installed" in done.stderr


@pytest.mark.parametrize("plugin", PLUGINS)
def test_a_daemon_that_is_not_enabled_says_so_and_exits(sandbox, plugin):
    others = ", ".join(set(PLUGINS) - {plugin})
    conf = sandbox.configure(f"[client.tenantry]\ntenantry plugins = {others}\n")
    assert f'not enabled: add "{plugin}"' in sandbox.run(f"tenantry-{plugin}", "-c", conf).stderr


@pytest.mark.parametrize("program", ["tenantry", "tenantry-swift"])
def test_what_runs_on_a_swift_node_links_no_ceph(sandbox, program):
    libraries = sandbox.run("ldd", sandbox.dir / "bin" / program).stdout
    assert "libjansson" in libraries and not re.search("rados|rbd|ceph", libraries)
