"""A server and its agents, each on a host of its own."""

import os
import shutil
import subprocess
from contextlib import ExitStack
from dataclasses import replace

import pytest

from market_server.serving.keys import new_keypair
from protocol.tickets import Ticket
from tests.deployment.network import Network
from tests.deployment.programs import (
    AGENT,
    GATED,
    OUT,
    RUN,
    SERVER,
    all_end_well,
    digest_of,
    endpoint_of,
    tickets_of,
    until,
)

TICKETED = ("--bind", "tcp://*:5555", "--tickets", "tickets", *RUN)


@pytest.fixture
def network(tmp_path):
    if not all(map(shutil.which, ("ip", "nft", "unshare"))):
        pytest.skip("test hosts need iproute2 and nftables")
    if subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("making network namespaces needs root")
    with ExitStack() as cleanup:
        yield Network(tmp_path, cleanup)


@pytest.fixture
def on(network, start):
    return lambda name, *command, **options: start(*network.on(name), *command, **options)


@pytest.fixture
def halfway(on, gate):
    """A server and two ticket holders, in the middle of their run until the gate opens."""
    server = on("hub", *SERVER, *TICKETED, *OUT)
    holders = zip(("left", "right"), tickets_of(server), strict=True)
    agents = [on(name, *AGENT, ticket, "--policy", GATED) for name, ticket in holders]
    for agent in agents:
        agent.says("at the gate")
    return server, *agents


def test_intruders_are_refused_and_the_run_goes_on_unharmed(
    on, halfway, gate, tmp_path, undisturbed
):
    server = halfway[0]
    left, right = (tmp_path / name for name in tickets_of(server))
    genuine = Ticket.load(left)
    public, secret = new_keypair()
    replace(genuine, public_key=public, secret_key=secret).save(tmp_path / "forged")
    replace(genuine, server_key=public).save(tmp_path / "foreign")
    others_seat = os.environ | {"MARKET_CLAIM": Ticket.load(right).public_key}

    intruders = {
        "it needs a ticket": on("stranger", *AGENT, "--connect", "tcp://hub:5555"),
        "it opens no slot there": on("stranger", *AGENT, "forged"),
        "the ticket is for another server": on("stranger", *AGENT, "foreign"),
        "opens its own slot and no other": on("left", *AGENT, left, env=others_seat),
    }
    for message, intruder in intruders.items():
        assert message in intruder.ends(1)

    gate.touch()
    all_end_well(*halfway)
    assert server.output.count("joined") == 2
    assert digest_of(server) == undisturbed()


def test_a_partition_that_heals_costs_only_time(network, halfway, gate, undisturbed):
    server = halfway[0]
    assert network.connections("hub") == 2
    network.cut_off("left")
    gate.touch()
    server.says("waiting for agent a to propose")
    until(lambda: network.connections("hub") == 1)
    network.heal("left")

    all_end_well(*halfway)
    assert digest_of(server) == undisturbed()


def test_ticket_holders_outwait_a_killed_server_and_finish_with_its_successor(
    on, halfway, gate, undisturbed
):
    server, *agents = halfway
    server.says("to propose in round")  # by now the rounds so far are in the journal
    server.kill()
    server.wait()
    gate.touch()

    successor = on("hub", *SERVER, *TICKETED[:4], "--resume", "results")
    all_end_well(successor, *agents)
    assert tickets_of(successor) == tickets_of(server)
    assert digest_of(successor) == undisturbed()


@pytest.mark.parametrize(
    ("bind", "hosts"),
    [
        ("*", ("10.77.0.1", "[fd77::1]")),
        ("[fd77::1]", ("hub", "[fd77::1]")),
        ("hub", ("hub", "10.77.0.1")),
    ],
)
def test_agents_that_start_first_find_the_server_by_name_or_address(on, bind, hosts, undisturbed):
    pairs = zip(("left", "right"), hosts, strict=True)
    agents = [on(name, *AGENT, "--connect", f"tcp://{host}:5555") for name, host in pairs]
    server = on("hub", *SERVER, "--bind", f"tcp://{bind}:5555", "--insecure", *RUN)
    all_end_well(server, *agents)
    assert digest_of(server) == undisturbed()


def test_tickets_name_the_advertised_host(on, tmp_path):
    server = on("hub", *SERVER, *TICKETED, "--advertise", "fd77::1")
    ticket = tickets_of(server)[1]
    assert Ticket.load(tmp_path / ticket).endpoint == "tcp://[fd77::1]:5555"
    on("left", *AGENT, "--ticket", ticket)
    server.says("agent b joined")


@pytest.mark.parametrize("host", ["*", "hub"])
def test_binding_beyond_loopback_needs_tickets_or_insecure(on, host, tmp_path):
    assert "--insecure" in on("hub", *SERVER, "--bind", f"tcp://{host}:5555", *OUT).ends(2)
    assert not (tmp_path / "results").exists()


def test_the_server_warns_of_a_name_that_stands_for_loopback(on):
    server = on("hub", *SERVER, "--bind", "tcp://myself:5555", "--tickets", "tickets")
    endpoint_of(server)
    assert "myself is 127.0.1.1 here, which other machines cannot reach" in server.output


@pytest.mark.parametrize(
    ("host", "cause"), [("hub", "the server is not running"), ("nowhere", "does not resolve")]
)
def test_an_agent_that_finds_no_server_gives_up_with_the_likely_cause(on, host, cause):
    assert cause in on("left", *AGENT, "--connect", f"tcp://{host}:5555", "--patience", 1).ends(1)
