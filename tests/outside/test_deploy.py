"""What is in deploy/, each file checked with its own tool."""

import json
import os
import re
import subprocess
import sys
import urllib.request
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import yaml
from paho.mqtt import publish

RULES = '[[rule]]\nid = "hot"\nwhen = "temperature > 100"\nrequest = { title = "Cool {asset}" }\n'


def tool(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def release(repository, binary, tmp_path_factory):
    """A folder with the package unpacked in `debian`, and the archive in `archive`."""
    folder = tmp_path_factory.mktemp("release")
    tool(repository / "deploy/package", "--binary", binary, "--out", folder)
    tool("sha256sum", "--check", "SHA256SUMS", cwd=folder)
    [archive], [package] = folder.glob("*.tar.gz"), folder.glob("*.deb")
    (folder / "archive").mkdir()
    tool("tar", "-xf", archive, "-C", folder / "archive", "--strip-components=1")
    tool("dpkg-deb", "--raw-extract", package, folder / "debian")
    return folder


def close_the_loop(site):
    site.run("send", stdin=json.dumps({"asset": "P-7", "values": {"temperature": 120}}))
    assert [request["title"] for request in site.lines("list", "requests")] == ["Cool P-7"]
    assert "120" in site.run("why", "WR-1").stdout
    site.run("doctor")


def broker_of(site):
    [file] = site.folder.glob("*/broker/nats-server.pid")
    return Path(f"/proc/{int(file.read_text())}/exe").resolve()


def test_the_archive_closes_the_loop_with_its_own_broker(release, serve):
    site = serve(rules=RULES, binary=release / "archive/bin/techlog")
    close_the_loop(site)
    assert broker_of(site) == release / "archive/bin/nats-server"


def test_the_package_closes_the_loop_with_its_own_broker_and_settings(release, serve):
    root = release / "debian"
    unit = (root / "lib/systemd/system/techlog.service").read_text()
    program, config = re.search(r"^ExecStart=/(\S+) serve --config /(\S+)$", unit, re.MULTILINE).groups()
    site = serve("--config", root / config, "--data", "data", rules=RULES, binary=root / program)
    close_the_loop(site)
    assert broker_of(site) == root / "usr/lib/techlog/nats-server"
    assert re.search(r"^Depends: libc6 ", (root / "DEBIAN/control").read_text(), re.MULTILINE)
    assert (root / "DEBIAN/conffiles").read_text() == f"/{config}\n"


@pytest.mark.parametrize("share", ["archive/share", "debian/usr/share"])
def test_completions_and_manual_pages_work(release, share):
    script = (
        'source "$0"; COMP_WORDS=(techlog impo); COMP_CWORD=1; _techlog techlog impo techlog; echo $COMPREPLY'
    )
    assert tool("bash", "-c", script, release / share / "bash-completion/completions/techlog") == "import\n"
    page = tool("man", "-M", release / share / "man", "techlog-import", env=os.environ | {"LC_ALL": "C"})
    assert "--asset-column" in page


def test_the_unit_is_sound_and_hardened(release, tmp_path):
    unit = tmp_path / "techlog.service"
    text = (release / "debian/lib/systemd/system/techlog.service").read_text()
    unit.write_text(text.replace("=/usr/bin", f"={release}/debian/usr/bin"))
    # An unknown key is only a warning, so silence is what passes.
    assert unit.name not in tool("systemd-analyze", "verify", "--man=no", unit)
    tool("systemd-analyze", "security", "--offline=yes", "--threshold=20", unit)


@pytest.mark.parametrize("name", ["single.conf", "cluster.conf"])
def test_nats_takes_its_configuration(release, repository, tmp_path, name):
    env = {f"TECHLOG_{user}_PASSWORD": user for user in ("SERVICE", "LOG", "PRODUCER")}
    env |= {f"NATS_ROUTE_{node}": f"nats://route:word@127.0.0.1:{node}" for node in (1, 2, 3)}
    env |= {"NATS_NAME": "node1", "NATS_STORE": str(tmp_path), "NATS_ROUTE_PASSWORD": "word"}
    env |= {"NATS_LISTEN": "127.0.0.1:4", "NATS_CLUSTER_LISTEN": "127.0.0.1:1"}
    env |= {"NATS_MQTT_LISTEN": "127.0.0.1:5"}
    server = release / "archive/bin/nats-server"
    assert "is valid" in tool(server, "-t", "-c", repository / "deploy/nats" / name, env=env)
    assert re.search(r"^ *max_file_store:", (repository / "deploy/nats" / name).read_text(), re.MULTILINE)


def test_the_container_file_is_sound(repository):
    file = repository / "deploy/Containerfile"
    tool(Path(sys.executable).with_name("hadolint"), file)
    sources = re.findall(r"^COPY (?!--)(\S+)", file.read_text(), re.MULTILINE)
    assert sources and all((repository / source).exists() for source in sources)


def test_the_compose_files_services_work_together_as_plain_processes(
    release, repository, serve, tmp_path, until
):
    passwords = {f"{user}_PASSWORD": f"0123{user}" for user in ("SERVICE", "LOG", "PRODUCER")}
    command = ["docker-compose", "--file", repository / "deploy/compose.yaml", "config"]
    broker, service = yaml.safe_load(tool(*command, env=os.environ | passwords))["services"].values()
    program, *flags = (
        word.replace("/etc/nats", f"{repository}/deploy/nats") for word in broker["entrypoint"]
    )
    env = broker["environment"] | {"NATS_LISTEN": '"127.0.0.1:-1"', "NATS_STORE": str(tmp_path / "store")}
    env["NATS_MQTT_LISTEN"] = env["NATS_LISTEN"]
    log = tmp_path / "log"
    with log.open("w") as file:
        server = subprocess.Popen([release / "archive/bin" / program, *flags], env=env, stderr=file)
    try:
        address = until(lambda: re.search(r"client connections on (\S+)\n", log.read_text()))[1]
        env = {name: value.replace("broker:4222", address) for name, value in service["environment"].items()}
        techlog = release / "archive/bin/techlog"
        create = [techlog, "token", "create", "operations", "--role", "admin", "--data", tmp_path / "data"]
        token = subprocess.check_output(create, env=env, text=True, timeout=120).strip()

        site = serve(rules=RULES, binary=techlog, variables=env)

        assert "needs a token" in site.run("status", code=1).stderr
        site.env["TECHLOG_TOKEN"] = token
        close_the_loop(site)
        port = int(until(lambda: re.search(r"MQTT clients on mqtt://\S+:(\d+)\n", log.read_text()))[1])
        login = {"username": "producer", "password": passwords["PRODUCER_PASSWORD"]}
        reading = json.dumps({"asset": "P-8", "values": {"temperature": 120}})
        publish.single("techlog/main/in/P-8", reading, qos=1, hostname="127.0.0.1", port=port, auth=login)
        until(lambda: site.lines("list", "requests", "--asset", "P-8"))
        check = [
            word.replace("7239", str(urlsplit(site.http).port)) for word in service["healthcheck"]["test"][1:]
        ]
        tool(*check)
    finally:
        server.kill()
        server.wait()
    until(lambda: subprocess.run(check, timeout=120).returncode == 1)


def test_the_alerts_fire_on_metrics_that_the_service_has(repository, serve, until):
    folder = repository / "deploy/prometheus"
    tool("promtool", "check", "config", folder / "prometheus.yml")
    tool("promtool", "test", "rules", Path(__file__).with_name("alerts_test.yml"))
    site = serve("--backup-dir", "backups", rules=RULES)
    until(lambda: list(site.folder.glob("backups/*.checkpoint")))
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{site.http}/metrics") as answer:
        offered = set(re.findall(r"^techlog_\w+", answer.read().decode(), re.MULTILINE))
    used = set(re.findall(r"techlog_\w+", (folder / "alerts.yml").read_text()))
    assert used and used <= offered
