"""The shipped Dockerfile and compose file, run in a copy of the checkout."""

import json
import os
import secrets
import shutil
import subprocess
from pathlib import Path

from tests.deployment.programs import DEADLINE, ROUNDS, SEED, TRIALS, output_of

ROOT = Path(__file__).parents[2]
PACKAGES = ("protocol", "market_server", "agent_client", "bandit_market")
FILES = (
    "Dockerfile",
    ".dockerignore",
    "docker-compose.yml",
    "pyproject.toml",
    "README.md",
    "LICENSE",
)
OWNER = 4321 if os.getuid() == 0 else os.getuid()


def works(*command):
    found = shutil.which(command[0])
    return found and subprocess.run(command, capture_output=True).returncode == 0


def compose_command():
    choices = (("docker", "compose"), ("docker-compose",))
    return next((command for command in choices if works(*command, "version")), None)


def copy_checkout(folder):
    for name in PACKAGES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in FILES:
        shutil.copy(ROOT / name, folder)


def new_name():
    return f"test-{secrets.token_hex(4)}"


class Stack:
    """One Compose project, in a folder that belongs to an ordinary user."""

    def __init__(self, compose, folder, base_image, start):
        self._compose, self._folder, self._start = compose, folder, start
        self.name = new_name()
        self.image = f"bandit-market:{self.name}"
        docker = {k: v for k, v in os.environ.items() if k.startswith(("DOCKER", "PATH", "HOME"))}
        self._environment = docker | {"COMPOSE_PROJECT_NAME": self.name, "BASE_IMAGE": base_image}
        self._environment |= dict.fromkeys(("TIMEOUT", "COMPOSE_HTTP_TIMEOUT"), str(DEADLINE))
        os.chown(folder / "docker-compose.yml", OWNER, -1)

    def up(self, *flags, **variables):
        variables = {"AGENTS": 3, "ROUNDS": ROUNDS, "TRIALS": TRIALS, "SEED": SEED} | variables
        environment = {name: str(value) for name, value in variables.items() if value is not None}
        return self._start(*self._compose, "up", *flags, env=self._environment | environment)

    def containers(self, service):
        labels = (f"project={self.name}", f"service={service}")
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        ids = output_of("docker", "ps", "--all", "--quiet", *filters).split()
        return json.loads(output_of("docker", "inspect", *ids)) if ids else []

    def remove(self):
        down = (*self._compose, "down", "--volumes", "--timeout", 0)
        output_of(*down, cwd=self._folder, env=self._environment)
