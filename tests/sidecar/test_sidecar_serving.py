# SPDX-License-Identifier: GPL-3.0-or-later
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio.deeptrellis.cli import main
from gnuradio.deeptrellis.io.model_file import ModelFile
from gnuradio.deeptrellis.sidecar import control, protocol, transport
from gnuradio.deeptrellis.sidecar.client import Client
from sidecar_support import MOVED, TAPS, eventually, labelled, model_for, symbol_errors, teach

START = model_for(TAPS)
OTHER = (1.0, -0.5, 0.2, 0.7)


def connected(client):
    return eventually(lambda: client.status().connected)


def test_streams_have_their_own_models(serving, endpoint):
    with serving(), Client(endpoint, "a", START) as one, Client(endpoint, "b", START) as two:
        first, second = teach(one, MOVED), teach(two, OTHER)
        assert symbol_errors(first.data, OTHER) > 0.1 < symbol_errors(second.data, MOVED)
        status = one.status()
        assert status.version >= first.version > 1 and status.labels_used >= 2000 and 0 < status.loss < 2


def test_a_stream_in_use_is_refused_until_it_is_free(serving, endpoint):
    with serving():
        with Client(endpoint, "a", START) as one:
            connected(one)
            two = Client(endpoint, "a", START)
            eventually(lambda: "another receiver" in two.status().error)
        with two:
            teach(two, MOVED)


def test_labels_wait_for_a_late_sidecar_and_the_oldest_go(serving, endpoint):
    with Client(endpoint, "a", START) as client:
        for seed in range(100):
            client.submit(**labelled(OTHER if seed < 36 else MOVED, seed, 500))
        assert client.poll() is None and client.status().labels_dropped == 36 * 500
        with serving():
            assert symbol_errors(eventually(client.poll).data, MOVED) < 0.01
            eventually(lambda: client.status().labels_used + client.status().labels_dropped >= 100 * 500)


def test_malformed_messages_and_blocks_are_counted_and_learning_goes_on(serving, endpoint):
    good = labelled(TAPS)
    blocks = [
        {"samples": good["samples"]},
        good | {"labels": good["labels"] + 16},
        good | {"labels": good["labels"][1:]},
        good | {"samples": good["samples"] * np.nan},
        good | {"samples": good["samples"] * 1j},
    ]
    with (
        serving() as server,
        Client(endpoint, "a", START) as client,
        transport.connect(endpoint, None) as raw,
    ):
        for frames in ([b""], [b"hello"], [protocol.encode("list")] * 2, [bytes(17 << 20)]):
            raw.send_multipart(frames)
        raw.send(b"DTSC\x09\0\0\0\0\0")
        assert raw.poll(60_000) and "upgrade" in protocol.decode(raw.recv()).fields["error"]
        assert server.malformed == 5
        for block in blocks:
            client.submit(**block)
        eventually(lambda: client.status().malformed == len(blocks))
        client.submit(**good | {"samples": good["samples"] * 0})
        eventually(lambda: "training failed" in client.status().error)
        teach(client, MOVED)


def test_a_restart_resumes_from_the_newest_whole_model(serving, endpoint, folder):
    with serving(), Client(endpoint, "a", START) as client:
        teach(client, MOVED)
    newest = max((folder / "store/a").glob("*.onnx"))
    newest.with_name("000900.onnx").write_bytes(newest.read_bytes()[:300])
    scrap = newest.with_name(".000901.onnx.1.partial")
    scrap.write_bytes(b"half")
    with serving():
        with Client(endpoint, "a", START) as client:
            assert eventually(client.poll)[:2] == (int(newest.stem), newest.read_bytes())
            assert teach(client, OTHER).version > 900 and not scrap.exists()
        with Client(endpoint, "a", model_for(MOVED)) as client:
            connected(client)
            assert client.poll() is None, "models from another start must not replace the user's new one"


def test_a_sidecar_that_lost_its_store_keeps_the_receivers_model(serving, endpoint, folder):
    with Client(endpoint, "a", START) as client:
        with serving():
            teach(client, MOVED)
        eventually(lambda: not client.status().connected)
        with serving(store="empty"):
            connected(client)
        assert symbol_errors((folder / "empty/a/000002.onnx").read_bytes(), MOVED) < 0.01


def test_a_full_disk_is_reported_and_models_still_arrive(serving, endpoint, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    with serving(), Client(endpoint, "a", START) as client:
        connected(client)
        monkeypatch.setattr(ModelFile, "save", fail)
        teach(client, MOVED)
        assert "No space" in client.status().error


def test_rollback_hold_and_resume(serving, endpoint, folder, capsys):
    def command(*words):
        assert main(["sidecar", *words, "--json"]) == 0
        return json.loads(capsys.readouterr().out)["streams"][0]

    with serving(), Client(endpoint, "a", START) as client:
        teach(client, MOVED)
        held = command("rollback", "a", "1", "--hold", "--endpoint", endpoint)
        eventually(lambda: client.status().version == held["version"])
        assert held["held"] and client.poll().data == START
        dropped = client.status().labels_dropped
        client.submit(**labelled(MOVED))
        eventually(lambda: client.status().labels_dropped >= dropped + 2000)
        assert client.poll() is None
        for words in (["a", "77777"], ["b"], ["../a"]):
            assert main(["sidecar", "rollback", *words, "--endpoint", endpoint]) == 2
        assert not command("resume", "a", "--endpoint", endpoint)["held"]
        teach(client, MOVED)
    store = str(folder / "store")
    before = command("status", "--store", store)["versions"]
    after = command("rollback", "a", "--store", store)["version"]
    old, new = ((folder / f"store/a/{version:06}.onnx").read_bytes() for version in (before[-2], after))
    assert after == before[-1] + 1 and old == new


def test_curve_admits_only_known_receivers(serving, folder, monkeypatch):
    ours, theirs = folder / "ours", folder / "their kéys"
    assert [main(["sidecar", "keys", str(keys)]) for keys in (ours, theirs, ours)] == [0, 0, 2]
    assert (ours / "receiver.key_secret").stat().st_mode & 0o077 == 0
    public = ours / "sidecar.key"
    public.write_text(public.read_text(), "utf-8-sig", newline="\r\n")
    (theirs / "sidecar.key").write_bytes(public.read_bytes())
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://localhost:{free.getsockname()[1]}"
    monkeypatch.setattr(control, "_CONNECT_MS", 300)
    monkeypatch.setattr(control, "_ANSWER_MS", 300)
    with serving(address, ours), Client(address, "a", START, keys=ours) as client:
        teach(client, MOVED)
        for keys in (theirs, None):
            with pytest.raises(RuntimeError, match="no sidecar answers"):
                control.ask(address, keys, "list")


def test_listening_never_replaces_a_file_or_a_live_socket(serving, endpoint, folder, capsys):
    (folder / "notes").write_text("mine")
    with serving():
        for address in (f"ipc://{folder}/notes", endpoint):
            assert main(["sidecar", "--endpoint", address]) == 2
        assert (folder / "socket").stat().st_mode & 0o077 == 0
    assert (folder / "notes").read_text() == "mine" and "already listens" in capsys.readouterr().err


def test_the_command_may_be_frozen_killed_and_started_again(folder):
    command = [Path(sys.executable).with_name("deeptrellis"), "sidecar"]
    with Client("default", "a", START) as client:
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as first:
            try:
                learned = teach(client, MOVED)
                first.send_signal(signal.SIGSTOP)
                os.waitpid(first.pid, os.WUNTRACED)
                dropped = client.status().labels_dropped
                for _ in range(1000):
                    client.submit(**labelled(MOVED, count=10))
                assert client.status().labels_dropped >= dropped + 9000
            finally:
                first.kill()
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as second:
            try:
                assert teach(client, OTHER).version > learned.version
                assert "Listening on ipc://" in second.stdout.readline()
                assert "a: version" in second.stdout.readline()
            finally:
                second.terminate()
    assert second.returncode == 0 and list((folder / "deeptrellis/sidecar/a").glob("*.onnx"))


def test_an_own_sidecar_is_restarted_and_leaves_nothing(folder):
    with Client("own", "a", START) as client:
        teach(client, MOVED)
        client._own.process.kill()
        teach(client, OTHER)
    assert client._own.process.returncode is not None
    assert not Path(client._own.endpoint.removeprefix("ipc://")).parent.exists()
