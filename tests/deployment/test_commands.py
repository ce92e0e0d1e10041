"""`market-server` and `market-agent`, started by hand on one machine."""

import shlex
import signal

import msgpack
import pytest
import zmq

from tests.deployment.programs import (
    AGENT,
    DEADLINE,
    GATED,
    OUT,
    RUN,
    SERVER,
    SIZE,
    all_end_well,
    digest_of,
    endpoint_of,
    tickets_of,
)

LOCAL = ("--bind", "tcp://localhost:*")


def test_a_server_given_no_seed_saves_an_unguessable_one(start, summary, undisturbed):
    server = start(*SERVER, *LOCAL, *SIZE, *OUT)
    agent = (*AGENT, "--connect", endpoint_of(server), "--policy", "Mine=ucb-d4")
    all_end_well(start(*agent), start(*agent), server)
    assert summary()["labels"] == {"a": "Mine", "b": "Mine"}
    seed = summary()["settings"]["seed"]
    assert seed > 2**64
    assert summary()["digest"] == undisturbed(seed=seed)


def test_without_tickets_only_a_lost_slot_goes_to_a_newcomer(
    start, gate, undisturbed, recorded_alike
):
    server = start(*SERVER, "--bind", "tcp://[::1]:*", *RUN, *OUT)
    agent = (*AGENT, "--connect", endpoint_of(server), "--policy", GATED)
    victim, survivor = start(*agent), start(*agent)
    victim.says("at the gate")
    assert "all 2 slots are taken" in start(*agent).ends(1)

    victim.kill()
    newcomer = start(*agent)
    server.says("rejoined")
    gate.touch()
    all_end_well(server, survivor, newcomer)
    assert digest_of(server) == undisturbed()
    assert recorded_alike()


def test_an_interrupted_server_prints_a_command_that_finishes_the_run(
    start, gate, summary, undisturbed, recorded_alike
):
    server = start(*SERVER, *LOCAL, "--tickets", "my tickets", *RUN, *OUT)
    tickets = server.says("ticket for agent .+: (.+)", times=2)
    agents = [start(*AGENT, ticket, "--policy", GATED) for ticket in tickets]
    agents[0].says("at the gate")
    server.send_signal(signal.SIGTERM)
    assert "so far" in server.ends(130)

    successor = start(*SERVER, *shlex.split(server.says("to go on: market-server (.+)")[0]))
    gate.touch()
    all_end_well(successor, *agents)
    assert summary()["digest"] == undisturbed()
    assert recorded_alike()


def test_the_server_names_the_agents_that_never_came(start):
    server = start(*SERVER, *LOCAL, *SIZE, "--join-timeout", 0.2)
    assert "waiting for agents a, b to join" in server.ends(1)


def test_another_protocol_version_gets_a_message(start):
    endpoint = endpoint_of(start(*SERVER, *LOCAL))
    with zmq.Context() as context, context.socket(zmq.DEALER) as agent:
        agent.rcvtimeo = 1000 * DEADLINE
        agent.connect(endpoint)
        agent.send(msgpack.packb({"type": "hello", "version": 99}))
        assert msgpack.unpackb(agent.recv())["detail"].endswith(", not 99")


def test_a_ticket_for_a_server_without_tickets_gets_a_message(start):
    ticket = tickets_of(start(*SERVER, *LOCAL, "--tickets", "tickets"))[0]
    plain = endpoint_of(start(*SERVER, *LOCAL))
    assert "the ticket is for another server" in start(*AGENT, ticket, "--connect", plain).ends(1)


def test_a_server_that_moved_says_how_its_old_tickets_reach_it(start):
    start(*SERVER, *LOCAL, "--tickets", "tickets", "--join-timeout", 0.1).ends(1)
    moved = start(*SERVER, "--bind", "tcp://[::1]:*", "--tickets", "tickets")
    start(*AGENT, tickets_of(moved)[0], *moved.says("give agents (.+)")[0].split())
    moved.says("agent a joined")


def test_an_endpoint_in_use_leaves_the_results_folder_alone(start, tmp_path):
    for bind in ("tcp://localhost:*", "ipc://socket"):
        taken = endpoint_of(start(*SERVER, "--bind", bind))
        assert "cannot bind" in start(*SERVER, "--bind", taken, *OUT).ends(2)
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ((*SERVER, "--bind", "localhost:5555"), "is not tcp://HOST:PORT"),
        ((*SERVER, *LOCAL, "--advertise", "localhost:5555"), "name or address alone"),
        ((*SERVER, *LOCAL, "--resume", "results", "--seed", 1), "leave out --seed"),
        (AGENT, "give a ticket"),
        ((*AGENT, "missing.ticket"), "cannot read missing.ticket"),
        ((*AGENT, "--connect", "tcp://localhost:*"), "the server's own host and port"),
    ],
)
def test_bad_input_gets_one_line(start, command, message):
    (line,) = start(*command).ends(2).splitlines()
    assert message in line
