"""The services as processes, started with the compose file's own commands."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import yaml
from support.wire import PATIENCE, free_endpoints, wait_until

DOCKER = Path(__file__).parents[2] / "docker"
EXAMPLE = DOCKER / "example" / "scenario.toml"


class Process:
    """A `quickflex` command with a log in JSON lines."""

    def __init__(self, arguments, log):
        self._log = log
        command = [sys.executable, "-m", "quickflex_scenarios.cli.main", *map(str, arguments)]
        with log.open("w") as errors:
            self.popen = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors)

    def events(self, name):
        lines = self._log.read_text().split("\n")[:-1]
        events = [json.loads(line) for line in lines if line.startswith("{")]
        return [event for event in events if event["event"] == name]

    def wait_for(self, name, count=1):
        wait_until(lambda: self.popen.poll() is not None or len(self.events(name)) >= count)
        assert len(self.events(name)) >= count, self._log.read_text()
        return self.events(name)[count - 1]

    def ends_well(self):
        assert self.popen.wait(PATIENCE) == 0, self._log.read_text()
        assert "Traceback" not in self._log.read_text()

    def kill(self):
        self.popen.kill()
        return self.popen.wait()


class Compose:
    """Volumes become folders, and each host becomes a port on loopback."""

    def __init__(self, folder):
        self.folder, self._started = folder, []
        self._services = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
        self.endpoints = dict(zip(["north", "south"], free_endpoints(2), strict=True))

    def command(self, service):
        places = {f"tcp://{host}:5555": endpoint for host, endpoint in self.endpoints.items()}
        places["tcp://0.0.0.0:5555"] = self.endpoints.get(service)
        words = []
        for word in shlex.split(self._services[service]["command"]):
            if word.startswith("tcp://"):
                word = places[word]
            elif word.startswith("/"):
                word = str((DOCKER if word.startswith("/example") else self.folder) / word[1:])
            words.append(word)
        return words

    def start(self, service, *more):
        log = self.folder / f"{service}-{len(self._started)}.log"
        self._started.append(Process([*self.command(service), *more], log))
        return self._started[-1]

    def close(self):
        for process in self._started:
            process.kill()
