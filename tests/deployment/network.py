"""Test hosts: network namespaces on one switch, with no route to anything else."""

import secrets

from tests.deployment.programs import output_of

NAMES = ("hub", "left", "right", "stranger")
_CUT = """table inet cut {
    chain incoming { type filter hook input priority 0; policy drop; }
    chain outgoing { type filter hook output priority 0; policy drop; }
}"""


class Network:
    """Host n of NAMES has the addresses 10.77.0.n and fd77::n, and its name resolves to both."""

    def __init__(self, folder, cleanup):
        self._prefix = f"market-{secrets.token_hex(4)}"
        self._hosts_file = folder / "hosts"
        self._cleanup = cleanup
        self._add("switch", "link add bridge0 up type bridge")
        lines = ["127.0.0.1 localhost", "::1 localhost", "127.0.1.1 myself"]
        for number, name in enumerate(NAMES, 1):
            v4, v6 = f"10.77.0.{number}", f"fd77::{number}"
            lines += [f"{v4} {name}", f"{v6} {name}"]
            self._add(
                name,
                f"link add eth0 type veth peer name to-{name} netns {self._prefix}-switch",
                f"address add {v4}/24 dev eth0",
                f"address add {v6}/64 dev eth0 nodad",
                "link set eth0 up",
                "link set lo up",
            )
            self._ip("switch", f"link set to-{name} master bridge0 up")
        self._hosts_file.write_text("\n".join(lines) + "\n")

    def on(self, name):
        """What goes before a command to run it on a host, under that host's name."""
        script = 'mount --bind "$1" /etc/hosts && hostname "$2" && shift 2 && exec "$@"'
        enter = ("ip", "netns", "exec", f"{self._prefix}-{name}", "unshare", "--uts")
        return (*enter, "sh", "-c", script, "sh", self._hosts_file, name)

    def cut_off(self, name):
        output_of(*self.on(name), "nft", "--file", "-", input=_CUT)

    def heal(self, name):
        output_of(*self.on(name), "nft", "delete table inet cut")

    def connections(self, name):
        return len(output_of(*self.on(name), "ss", "-Htn", "state", "established").splitlines())

    def _add(self, name, *commands):
        output_of("ip", "netns", "add", f"{self._prefix}-{name}")
        self._cleanup.callback(output_of, "ip", "netns", "delete", f"{self._prefix}-{name}")
        self._ip(name, *commands)

    def _ip(self, name, *commands):
        output_of("ip", "-n", f"{self._prefix}-{name}", "-batch", "-", input="\n".join(commands))
