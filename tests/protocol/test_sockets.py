import zmq

from protocol.sockets import open_socket


def test_a_dead_link_is_left_to_the_kernel_since_heartbeats_abort_libzmq():
    """The abort itself takes half a minute of a full queue, so this guards its cause."""
    with zmq.Context() as context, open_socket(context, zmq.DEALER) as socket:
        assert (socket.heartbeat_ivl, socket.heartbeat_ttl) == (0, 0)
        assert socket.tcp_keepalive == 1
