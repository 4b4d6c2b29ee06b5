"""What `--broker` asks for."""

import os
import shutil
import ssl
from dataclasses import replace
from pathlib import Path
from typing import Literal, TypeAlias
from urllib.parse import unquote, urlsplit

from agent.errors import InputError
from agent.mqtt.access import Access
from agent.process.children import PASSWORD_VARIABLE

BrokerChoice: TypeAlias = Literal["auto", "embedded", "mosquitto"] | Access
USER_VARIABLE = "CONSENSIM_BROKER_USER"
PLAIN_PORT = 1883
TLS_PORT = 8883


def choose_broker(text: str, ca_file: str | Path | None = None) -> BrokerChoice:
    if (choice := read_choice(text, ca_file)) == "mosquitto":
        find_mosquitto()
    return choice


def read_choice(text: str, ca_file: str | Path | None) -> BrokerChoice:
    if ca_file is not None and not text.lower().startswith("mqtts://"):
        raise InputError("--ca-file applies to TLS only. Give --broker mqtts://host:port, or leave it out.")
    if text.lower() == "auto":
        return "auto"
    if text.lower() == "embedded":
        return "embedded"
    if text.lower() == "mosquitto":
        return "mosquitto"
    return _parse_url(text, ca_file)


def reached_by(deployed: Access, url: str | None, ca_file: str | os.PathLike[str] | None) -> Access:
    """Gives a deployment's login, with any other URL or CA that the user has given for its broker."""
    given = read_choice(url or deployed.url, None if ca_file is None else Path(ca_file))
    if not isinstance(given, Access):
        raise InputError("--broker: give the deployment's own broker, as mqtt://host:port or mqtts://host:port.")
    if deployed.tls and not given.tls:
        raise InputError("--broker: this deployment uses TLS, and its login must not go out without. Use mqtts://.")
    access = replace(deployed, host=given.host, port=given.port, tls=given.tls)
    if given.ca_file is None or Path(given.ca_file).read_bytes().split() == (deployed.ca_text or "").encode().split():
        return access
    return replace(access, ca_file=given.ca_file, ca_text=None, checks_dates=True)


def find_mosquitto() -> str:
    # Packages put it in sbin, which is often not on a user's PATH.
    folders = [os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"]
    program = shutil.which("mosquitto", path=os.pathsep.join(folders))
    if program is None:
        raise InputError(
            "--broker mosquitto: Mosquitto is not installed. Install it with `sudo apt-get install mosquitto` "
            "or `brew install mosquitto`, or use --broker embedded."
        )
    return program


def _parse_url(text: str, ca_file: str | Path | None) -> Access:
    try:
        url = urlsplit(text)
        host = url.hostname
        port = url.port
        if url.scheme not in ("mqtt", "mqtts") or not host or port == 0:
            raise ValueError
        if url.path.strip("/") or url.query or url.fragment:
            raise ValueError
        host.encode("idna")
    except ValueError:
        raise InputError(  # the text is not repeated: it may hold a password
            "--broker is not understood. Give auto, embedded, mosquitto, mqtt://host:port or "
            "mqtts://[user:password@]host:port, with any / ? # or @ in the password percent-encoded."
        ) from None
    if ca_file is not None:
        try:
            ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            raise InputError(f"--ca-file {ca_file}: {error.strerror}. Give a CA certificate in PEM form.") from None
    tls = url.scheme == "mqtts"
    return Access(
        host,
        port or (TLS_PORT if tls else PLAIN_PORT),
        unquote(url.username) if url.username else os.environ.get(USER_VARIABLE),
        unquote(url.password) if url.password else os.environ.get(PASSWORD_VARIABLE),
        tls,
        None if ca_file is None else str(Path(ca_file).resolve()),
    )
