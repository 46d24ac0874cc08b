"""CURVE keys, kept in ZeroMQ's own certificate files."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import zmq
import zmq.auth

from quickflex_core.errors import InputError

_Z85_KEY = re.compile(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


@dataclass(frozen=True)
class Keys:
    """Our key pair, and the public keys of the other side.

    For a socket that binds, `peers` is the allow-list. For one that connects, it holds the key of
    each endpoint in turn, or one key for all.
    """

    public: bytes
    secret: bytes = field(repr=False)
    peers: tuple[bytes, ...]

    @classmethod
    def load(cls, secret_file: str | Path, *peers: str | Path) -> Keys:
        """Read our NAME.key_secret, and the peers' NAME.key files or folders of them."""
        public, secret = _read(Path(secret_file))
        if secret is None:
            raise InputError(f"{secret_file}: holds no secret key; give the .key_secret file")
        if zmq.curve_public(secret) != public:
            raise InputError(f"{secret_file}: its public key does not belong to its secret key")
        files: list[Path] = []
        for peer in map(Path, peers):
            files += sorted(peer.glob("*.key")) if peer.is_dir() else [peer]
        if not files:
            where = ", ".join(map(str, peers)) or secret_file
            raise InputError(f"{where}: found no public key (NAME.key) of the other side")
        return cls(public, secret, tuple(_read(file)[0] for file in files))

    def server_key(self, position: int, endpoints: int) -> bytes:
        """The public key of one of the endpoints that we connect to."""
        if len(self.peers) not in (1, endpoints):
            raise InputError(
                f"{len(self.peers)} server keys for {endpoints} endpoints: "
                "give one for all, or one for each in the same order"
            )
        return self.peers[position % len(self.peers)]


def create_keys(folder: Path, name: str) -> tuple[Path, Path]:
    """Write NAME.key, to hand out, and NAME.key_secret, which only its owner can read."""
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise InputError(f"{name!r}: a key's name takes letters, digits, '_', '-' and '.'")
    public_file, secret_file = folder / f"{name}.key", folder / f"{name}.key_secret"
    for file in (public_file, secret_file):
        if file.exists():
            raise InputError(f"{file}: exists already, and keys are never overwritten")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'metadata\ncurve\n    public-key = "{public}"\n'
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # zmq.auth.create_certificates would leave the secret readable by all.
        with open(os.open(secret_file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as out:
            out.write(f'# Keep this file secret.\n{text}    secret-key = "{secret}"\n')
        public_file.write_text(text)
    except OSError as error:
        raise InputError(f"{folder}: cannot write the keys: {error.strerror}") from None
    return public_file, secret_file


def _read(file: Path) -> tuple[bytes, bytes | None]:
    if not file.is_file():
        raise InputError(f"{file}: no such key file")
    try:
        public, secret = zmq.auth.load_certificate(file)
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None
    except (ValueError, IndexError):
        public, secret = b"", None
    if not all(key is None or _Z85_KEY.fullmatch(key) for key in (public, secret)):
        raise InputError(f"{file}: is not a CURVE key file; `quickflex keys` makes one")
    return public, secret
