"""MAVLink signing, against pymavlink's own check of a signature."""

import hashlib
import time
from contextlib import ExitStack, contextmanager

import pytest
from mavlinking import Peer, heartbeat, mavlink, message

from ptctr_vio.autopilot.session import Session
from ptctr_vio.autopilot.signing import read_key
from ptctr_vio.configuration.settings import AutopilotSettings
from ptctr_vio.core.errors import InputError

PHRASE = "correct horse"
KEY = hashlib.sha256(PHRASE.encode()).digest()


def autopilot(key):
    """Its clock is ten minutes ahead of ours."""
    mav = mavlink.MAVLink(None, 1, 1)
    mav.signing.secret_key, mav.signing.sign_outgoing = key, bool(key)
    mav.signing.timestamp = int((time.time() + 600 - 1_420_070_400) * 1e5)
    return mav


@contextmanager
def linked(folder, phrase, mav):
    """The peer, the samples read from its heartbeat and attitude, and the link's health."""
    (folder / "key").write_text(phrase)
    with Peer() as peer:
        settings = AutopilotSettings(
            peer.connection, signing_key_file=phrase and str(folder / "key")
        )
        with ExitStack() as stack:
            stack.callback((session := Session(settings, print)).close, 0)
            session.receive(0.0, time.time_ns)
            peer.say_bytes(heartbeat().pack(mav) + message("attitude").pack(mav))
            yield peer, session.receive(5.0, time.time_ns), session.each_second()[1]


def test_both_ways_are_signed(tmp_path):
    mav = autopilot(KEY)
    with linked(tmp_path, PHRASE, mav) as (peer, samples, text):
        (sent,) = mav.parse_buffer(peer.recv(4096))
    assert (len(samples), text, sent.get_signed()) == (1, "Reading ArduPilot 1", True)


@pytest.mark.parametrize("theirs", [None, bytes(range(32))])
def test_what_is_not_signed_with_our_key_is_dropped_and_named(tmp_path, theirs):
    with linked(tmp_path, PHRASE, autopilot(theirs)) as (_, samples, text):
        assert samples == []
        assert "check signing_key_file" in text


def test_an_autopilot_that_signs_asks_for_the_key(tmp_path):
    with linked(tmp_path, "", autopilot(KEY)) as (_, _, text):
        assert "set signing_key_file" in text


@pytest.mark.parametrize(
    "data",
    [
        KEY,
        KEY.hex().upper().encode() + b"\n",
        *(f"{PHRASE}\r\n".encode(e) for e in ("utf-8-sig", "utf-16")),
    ],
)
def test_a_key_file_as_people_save_it(tmp_path, data):
    (tmp_path / "key").write_bytes(data)
    assert read_key(str(tmp_path / "key")) == KEY


@pytest.mark.parametrize("text", [None, "", f"{PHRASE}\n{PHRASE}", PHRASE * 100])
def test_a_bad_key_file_is_refused_without_showing_the_key(tmp_path, text):
    path = tmp_path / (PHRASE if text is None else "key")
    if text is not None:
        path.write_text(text)
    with pytest.raises(InputError, match="signing_key_file") as error:
        read_key(str(path))
    assert PHRASE not in str(error.value)
