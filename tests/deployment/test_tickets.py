import json
import stat

import pytest

from market_server.serving.keys import FILE_NAME, issue_tickets, load_keys, new_keypair
from protocol.errors import InputError
from protocol.tickets import Ticket


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "tickets"


@pytest.fixture
def keys(folder):
    return issue_tickets(folder, 8, "tcp://localhost:5555", new_keypair()[1])


@pytest.fixture
def ticket(folder, keys):
    return folder / next(iter(keys.slots))


def test_only_their_owner_can_read_tickets_and_keys(folder, keys):
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert [stat.S_IMODE(path.stat().st_mode) for path in folder.iterdir()] == [0o600] * 9


def test_a_ticket_holds_no_key_of_another_seat_nor_the_servers_secret(keys, ticket):
    own, *others = keys.slots.values()
    assert Ticket.load(ticket).public_key == own
    assert not any(key in ticket.read_text() for key in (*others, keys.secret_key))


def test_a_later_server_finds_the_same_seats_in_the_same_order(folder, keys):
    content = json.loads((folder / FILE_NAME).read_text())
    (folder / FILE_NAME).write_text(json.dumps(content, sort_keys=True))
    assert list(load_keys(folder, 8).slots.items()) == list(keys.slots.items())
    with pytest.raises(InputError, match="for 8 agents, not 4"):
        load_keys(folder, 4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_ticket_survives_being_saved_on_windows(ticket, encoding):
    original = Ticket.load(ticket)
    ticket.write_text(ticket.read_text(), encoding, newline="\r\n")
    assert Ticket.load(ticket) == original


def test_a_ticket_that_others_can_read_draws_a_warning(ticket, caplog):
    Ticket.load(ticket)
    assert not caplog.text
    ticket.chmod(0o644)
    Ticket.load(ticket)
    assert "chmod 600" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "upgrade"),
        ({"endpoint": None}, "no endpoint"),
        ({"server_key": "short"}, "server_key is not a CURVE key"),
        ({"server_key": "#" * 40}, "server_key is not a CURVE key"),
        ({"secret_key": "é" * 40}, "secret_key is not a CURVE key"),
        ({"public_key": "0" * 40}, "does not go with secret_key"),
    ],
)
def test_a_damaged_ticket_is_refused_with_the_cause(ticket, change, message):
    ticket.write_text(json.dumps(json.loads(ticket.read_text()) | change))
    with pytest.raises(InputError, match=message):
        Ticket.load(ticket)


def test_the_servers_key_file_is_not_taken_for_a_ticket(folder, keys):
    with pytest.raises(InputError, match="the server's own keys"):
        Ticket.load(folder / FILE_NAME)
