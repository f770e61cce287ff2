"""Debian's Mosquitto as the plant's own broker."""

import contextlib
import getpass
import json
import queue
import signal
import socket
import subprocess
import threading

import pytest
from paho.mqtt import client as mqtt
from paho.mqtt import publish

HOT = '[[rule]]\nid = "hot"\nwhen = "temperature > 100"\nrequest = { title = "Cool {asset}" }'


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Mosquitto:
    """It keeps its sessions on disk. `settings` are more lines for its file."""

    def __init__(self, folder, until, settings=""):
        self.folder, self.until, self.port = folder, until, free_port()
        (folder / "mosquitto.conf").write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {folder}/\n"
            "max_queued_messages 0\nper_listener_settings true\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n{settings}"
        )
        self.start()

    def start(self):
        log = self.folder / "mosquitto.log"
        with log.open("w") as file:
            command = ["/usr/sbin/mosquitto", "-c", self.folder / "mosquitto.conf"]
            self.process = subprocess.Popen(command, stderr=file)
        self.until(lambda: "running" in log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, log.read_text()

    def stop(self):
        self.process.terminate()
        self.process.wait(60)

    def publish(self, topic, *payloads, retain=False):
        """Returns once it has acknowledged each."""
        messages = [(topic, json.dumps(payload), 1, retain) for payload in payloads]
        publish.multiple(messages, hostname="127.0.0.1", port=self.port)


class LossyLink:
    """Passes connections on to a port. While `is_deaf`, the client's acknowledgements are lost."""

    def __init__(self, port):
        self.server, self.is_deaf, self.sockets = socket.create_server(("127.0.0.1", 0)), False, []
        self.port = self.server.getsockname()[1]
        threading.Thread(target=self.accept, args=[port], daemon=True).start()

    def accept(self, port):
        with contextlib.suppress(OSError):
            while client := self.server.accept()[0]:
                broker = socket.create_connection(("127.0.0.1", port))
                self.sockets += [client, broker]
                for ends in [(client, broker, True), (broker, client, False)]:
                    threading.Thread(target=self.copy, args=ends, daemon=True).start()

    def copy(self, source, sink, can_be_lost):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                if not (can_be_lost and self.is_deaf):
                    sink.sendall(data)

    def cut(self):
        ends, self.sockets = self.sockets, []
        for end in ends:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()
        self.is_deaf = False


@pytest.fixture
def mosquitto(tmp_path, until):
    started = []

    def start(settings=""):
        started.append(Mosquitto(tmp_path, until, settings))
        return started[-1]

    yield start
    for broker in started:
        broker.stop()


@pytest.fixture
def serve_with(serve, tmp_path):
    def start(settings, rules=HOT):
        (tmp_path / "techlog.toml").write_text(settings)
        return serve("--config", tmp_path / "techlog.toml", rules=rules)

    return start


def plant_input(port, topic="plant/{asset}"):
    return f'[inputs.plant]\npreset = "flat"\ntopic = "{topic}"\nmqtt = "mqtt://127.0.0.1:{port}"\n'


def counts(site):
    return [reading["values"]["count"] for reading in site.lines("list", "observations")]


def test_nothing_is_lost_or_doubled_when_either_side_restarts_midway(mosquitto, serve_with, until):
    """The readings have no time, so only the client can know one again."""
    broker = mosquitto()
    site, sent = serve_with(plant_input(broker.port)), 0

    def send(more):
        nonlocal sent
        broker.publish("plant/Boiler room", *({"count": count} for count in range(sent, sent + more)))
        sent += more

    for is_killed_at_once in [True, False, True]:
        # The backlog keeps messages in flight while the broker stops.
        site.process.send_signal(signal.SIGSTOP)
        send(1_000)
        site.process.send_signal(signal.SIGCONT)
        until(lambda: site.lines("status")[0]["observations"] > sent - 1_000)
        broker.stop()
        broker.start()
        send(300)
        if not is_killed_at_once:
            until(lambda: site.lines("status")[0]["observations"] > sent - 300)
        site.kill()
        send(100)
        site.start_again()
    until(lambda: site.lines("status")[0]["observations"] >= sent)
    send(1)
    until(lambda: counts(site)[-1] == sent - 1)
    assert counts(site) == list(range(sent))
    assert site.lines("list", "assets")[0]["id"] == "Boiler room"


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_message_whose_acknowledgement_is_lost_counts_once(mosquitto, serve_with, until, is_killed):
    broker = mosquitto()
    link = LossyLink(broker.port)
    site = serve_with(plant_input(link.port))
    link.is_deaf = True
    broker.publish("plant/P-7", *[{"count": 1}] * 5)
    until(lambda: len(counts(site)) == 5)
    if is_killed:
        site.kill()
    link.cut()
    if is_killed:
        site.start_again()
    broker.publish("plant/P-7", {"count": 1}, {"count": 2})
    until(lambda: counts(site)[-1] == 2)
    assert counts(site) == [1] * 6 + [2]


def test_a_retained_message_that_is_replayed_does_not_fail_a_repair(mosquitto, serve_with, until):
    broker = mosquitto()
    site = serve_with(plant_input(broker.port))
    broker.publish("plant/P-7", {"temperature": 120}, retain=True)
    until(lambda: site.lines("list", "requests"))
    site.run("request", "complete", "WR-1")
    site.stop()
    site.start_again()
    until(lambda: site.lines("list", "inputs")[0]["passed_over"] == 1)
    assert [request["outcome"] for request in site.lines("list", "requests")] == ["watching"]


def test_an_earlier_topic_is_given_up_and_a_forgotten_session_is_a_warning(
    mosquitto, serve_with, tmp_path, until
):
    broker = mosquitto()
    site = serve_with(plant_input(broker.port, "old/{asset}"))
    broker.publish("old/P-7", {"count": 1})
    until(lambda: counts(site))
    site.stop()
    (tmp_path / "techlog.toml").write_text(plant_input(broker.port))
    site.start_again()
    for topic, count in [("plant/P-7", 2), ("old/P-7", 3), ("plant/P-7/", 4)]:
        broker.publish(topic, {"count": count})
        until(lambda count=count: count == 3 or counts(site)[-1] == count)
    assert counts(site) == [1, 2, 4]
    assert "warning  inputs" not in (said := site.run("doctor").stdout) and "warning  topics" not in said

    broker.stop()
    (tmp_path / "mosquitto.db").unlink()
    broker.start()
    until(lambda: "had forgotten our session" in site.run("doctor").stdout)


def test_a_backlog_that_a_new_input_takes_away_is_a_warning(mosquitto, serve_with, tmp_path, until):
    broker = mosquitto()
    site = serve_with(plant_input(broker.port))
    broker.publish("plant/P-7", {"count": 1})
    until(lambda: counts(site))
    site.stop()
    broker.publish("plant/M-1", {"count": 2})
    mills = plant_input(broker.port, "plant/M-{asset}").replace("inputs.plant", "inputs.mills")
    (tmp_path / "techlog.toml").write_text(plant_input(broker.port) + mills)
    site.start_again()
    until(lambda: "on `plant/M-1` now belongs to `mills`" in site.run("doctor").stdout)


def test_tls_and_a_login(mosquitto, serve_with, tmp_path, until):
    def run(command):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)

    new = "openssl req -x509 -newkey rsa:2048 -nodes -days 2"
    for name in ["ca", "stranger"]:
        run(f"{new} -subj /CN={name} -keyout {name}.key -out {name}.pem")
    for name in ["broker", "client"]:
        signed = (
            "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1"
        )
        run(f"{new} -subj /CN={name} -keyout {name}.key -out {name}.pem {signed}")
    run("mosquitto_passwd -c -b passwords techlog p@ss/word")
    port = free_port()
    broker = mosquitto(
        f"listener {port} 127.0.0.1\npassword_file {tmp_path}/passwords\nrequire_certificate true\n"
        f"cafile {tmp_path}/ca.pem\ncertfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.key\n"
    )
    inputs = [
        ("right", "p%40ss%2Fword", "ca"),
        ("login", "wrong", "ca"),
        ("trust", "p%40ss%2Fword", "stranger"),
    ]
    site = serve_with(
        "".join(
            f'[inputs.{name}]\ntopic = "{name}/{{asset}}"\nmqtt = "mqtts://techlog:{password}@127.0.0.1:{port}"\n'
            f'mqtt_ca = "{authority}.pem"\nmqtt_cert = "client.pem"\nmqtt_key = "client.key"\n'
            for name, password, authority in inputs
        )
    )
    broker.publish("right/P-7", {"temperature": 120})
    until(lambda: site.lines("list", "requests"))
    said = site.run("doctor", code=1).stdout
    assert (
        f"FAULT    inputs   the input `login` gets nothing from mqtts://127.0.0.1:{port}: it refused" in said
    )
    assert f"`trust` gets nothing from mqtts://127.0.0.1:{port}: its certificate is not signed" in said


def test_a_destination_publishes_at_qos_1_and_tries_until_the_broker_is_back(mosquitto, serve_with, until):
    broker, heard = mosquitto(), queue.Queue()

    @contextlib.contextmanager
    def listening():
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "cmms", clean_session=False)
        client.on_subscribe = lambda *_: heard.put("subscribed")
        client.on_message = lambda _client, _data, message: heard.put(message)
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        yield client
        client.disconnect()
        client.loop_stop()

    with listening() as client:
        client.subscribe("work/#", qos=1)
        assert heard.get(timeout=60) == "subscribed"
    broker.stop()
    retries = json.dumps(["1s"] * 60)
    site = serve_with(
        f'[webhooks.plant]\nurl = "mqtt://127.0.0.1:{broker.port}"\ntopic = "work/new"\nretries = {retries}',
        rules=HOT.replace(" }", ', notify = ["plant"] }'),
    )
    site.run("send", stdin=json.dumps({"asset": "P-7", "values": {"temperature": 120}}))
    until(lambda: site.lines("list", "events", "--type", "delivery.attempted"))
    broker.start()
    until(lambda: site.lines("list", "envelopes", "--status", "sent"))
    with listening():
        message = heard.get(timeout=60)
    assert (message.topic, message.qos) == ("work/new", 1)
    assert json.loads(message.payload)["type"] == "techlog.message.sent" and b"Cool P-7" in message.payload


EDGE_NODE = """
import sys
import pysparkplug as sp

now, FLOAT = sp.get_current_timestamp, sp.DataType.FLOAT
client = sp.Client(client_id="gw1")
show = lambda _, command: print(command.payload.metrics[0].name, flush=True)
node = sp.EdgeNode("Hall2", "gw1", [], client=client, cmd_callback=show)
born = [("Temperature", FLOAT, 71.3, 1), ("Ambient", sp.DataType.INT16, -5, 2)]
metrics = [sp.Metric(now(), name, kind, value=value, alias=alias) for name, kind, value, alias in born]
node.register(sp.Device("P-7", metrics))
node.connect("127.0.0.1", port=int(sys.argv[1]))
topic = sp.Topic.from_str("spBv1.0/Hall2/DDATA/gw1/P-7")
for seq, line in enumerate(sys.stdin, 2):
    value, *at = line.split()
    stamp = int(at[0]) if at else now()
    metric = sp.Metric(stamp, None, FLOAT, value=float(value), alias=1, is_historical=bool(at))
    data = sp.DData(timestamp=now(), seq=seq, metrics=(metric,))
    client.publish(sp.Message(topic=topic, payload=data, qos=sp.QoS.AT_MOST_ONCE, retain=False))
"""


def test_pysparkplug_from_birth_through_our_restart_to_death(
    mosquitto, serve_with, repository, tmp_path, until
):
    broker, output = mosquitto(), tmp_path / "commands"
    site = serve_with(f'[inputs.edge]\npreset = "sparkplug"\nmqtt = "mqtt://127.0.0.1:{broker.port}"')

    def values():
        return [reading["values"] for reading in site.lines("list", "observations", "--asset", "P-7")]

    command = [repository / "target/venv-sparkplug/bin/python", "-c", EDGE_NODE, str(broker.port)]
    with (
        output.open("w") as file,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=file, bufsize=0) as node,
    ):
        try:
            until(lambda: {"ambient", "temperature"} <= {name for reading in values() for name in reading})
            site.kill()
            site.start_again()
            node.stdin.write(b"104.5\n60.5 1767607200000\n")
            assert until(lambda: site.lines("list", "requests"))[0]["title"] == "Cool P-7"
            until(lambda: "Node Control/Rebirth" in output.read_text())
            until(lambda: values()[0] == {"temperature": 60.5})
        finally:
            node.kill()
    until(lambda: values()[-1] == {"ambient": None, "temperature": None})
    for name, expected in [("ambient", [-5, None]), ("temperature", [60.5, 71.3, 104.5, None])]:
        assert [reading[name] for reading in values() if name in reading] == expected
    assert site.lines("list", "rejections") == []
