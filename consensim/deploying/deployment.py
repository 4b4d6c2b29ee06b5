"""A deployment's folder: a file for each node, the broker's configuration, and the services that run them."""

import ipaddress
import json
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import msgspec

from agent.errors import InputError, join_some, located
from agent.field.files import OBSERVER_FILE, NodeFile, ObserverFile, write_file
from agent.files import FOR_OWNER_ONLY, digest_of_text
from agent.mqtt.access import Access
from agent.mqtt.protocol import file_stem, slug
from agent.spec import Brief
from agent.usercode import Origin
from broker.access_list import OBSERVER, Logins
from broker.choice import read_choice
from consensim.analysis.scale import blow_up_limit
from consensim.deploying.certificates import Certificates, is_an_address, make_certificates, read_certificates
from consensim.deploying.field_briefs import FieldBriefs, for_the_field
from consensim.deploying.project import image_files
from consensim.deploying.services import BROKER_SERVICE, IMAGE_FOLDER, UNIT, Wiring, compose_file, unit_file
from consensim.engines import preflight
from consensim.engines.shipping import code_for
from consensim.results.folder import KINDS_IN_WORDS, MANIFEST, Folder, claim
from consensim.solver.solutions import Solutions
from scenarios import limits
from scenarios.setup import RunSetup

MEMORY = "logins.json"  # what deploying again must keep
CERTIFICATE_FILES = ("broker/server.crt", "broker/server.key", "broker/ca.crt")
LOCALHOST = "localhost"
MOST_NODES = 500  # a frame can name no more ids
_HOST_NAME = re.compile(r"[\w.-]+")


@dataclass(frozen=True)
class Deployment:
    """What `deploy` has written.

    Attributes:
        folder: Where it is.
        name: The deployment's name in its topics.
        broker: The URL by which the nodes reach the broker.
        nodes: The path of each node's file, by id.
        readings: The headings of the columns that each node takes, by id.
        changed: The ids of the nodes whose files are new or have changed.
        removed: Those of an earlier deployment there that it no longer has.
        broker_changed: Whether some file of the broker's is new or has changed.
        left_out: What the scenario simulates, and the nodes do not.
        warnings: The risks that it runs.
    """

    folder: Path
    name: str
    broker: str
    nodes: dict[str, Path]
    readings: dict[str, list[str]]
    changed: list[str]
    removed: list[str]
    broker_changed: bool
    left_out: list[str]
    warnings: list[str]


class Security(NamedTuple):
    """The user's choices about TLS."""

    cert: Path | None
    key: Path | None
    ca_file: Path | None
    wants_tls: bool


@dataclass(frozen=True)
class _Earlier:
    """What the folder's last deployment had."""

    name: str
    nodes: list[str]
    passwords: dict[str, str]
    certified_host: str | None  # the host for which its own CA signed


def write_deployment(setup: RunSetup, out: Path, url: str, security: Security, *, shares_readings: bool) -> Deployment:
    broker = _read_broker(url, security)
    with located(setup.written.label):
        limits.at_most(len(setup.agents), MOST_NODES, "nodes", "Deploy fewer.")
        field = for_the_field(setup)
    preflight.check_starts(setup)
    preflight.try_one_step(setup)
    node_files = _names_of_node_files(setup)
    name = slug(setup.name)
    earlier = _earlier_deployment(out, name)
    logins = Logins.for_a_deployment(name, field.brief.agents, shares_readings=shares_readings)
    if earlier:
        logins.passwords |= {user: kept for user, kept in earlier.passwords.items() if user in logins.passwords}

    has_its_own_ca = broker.tls and not security.cert
    certificates = _certificates(broker, security, out, earlier)
    if certificates and certificates.authority:
        broker = replace(broker, ca_text=certificates.authority.decode(), checks_dates=not has_its_own_ca)
    memory = _Earlier(name, list(node_files), logins.passwords, broker.host if has_its_own_ca else None)
    wiring = _wiring(broker, has_its_own_ca=has_its_own_ca)
    plugin_texts, plugins = _plugins(field.brief)

    limit = blow_up_limit(setup, Solutions().of(setup))
    files = {MEMORY: json.dumps(vars(memory), indent=2).encode()}
    for agent in field.brief.agents:
        node = NodeFile(
            deployment=name,
            access=logins.access(broker, agent.id, "node"),
            spec=field.brief.spec,
            agent=agent,
            intake=field.intakes[agent.id],
            blow_up_limit=limit,
            shares_readings=shares_readings,
            plugins={digest_of_text(plugin_texts[each]): each for each in plugins[agent.id]},
        )
        files[node_files[agent.id]] = write_file(node)
    observer = replace(broker, username=OBSERVER, password=logins.passwords[OBSERVER])
    files[OBSERVER_FILE] = write_file(_observer(setup, field, name, observer, shares_readings=shares_readings))
    files |= _broker_files(logins, broker, wiring, certificates)
    files |= {f"plugins/{each}": text.encode() for each, text in plugin_texts.items()}
    files[UNIT] = unit_file(list(plugin_texts)).encode()
    files["docker-compose.yml"] = compose_file(node_files, plugins, wiring).encode()
    files[".gitignore"] = b"# This folder holds passwords and keys.\n*\n"
    files |= {f"{IMAGE_FOLDER}/{each}": content for each, content in image_files().items()}

    with claim(
        out, "deployment", {} if earlier else files, force=False, resume=bool(earlier), mode=FOR_OWNER_ONLY
    ) as folder:
        changed = folder.bring_up_to_date(files) if earlier else set(files)
    return Deployment(
        folder=out,
        name=name,
        broker=broker.url,
        nodes={agent: out / file for agent, file in node_files.items()},
        readings={agent: [column.heading for column in intake.columns] for agent, intake in field.intakes.items()},
        changed=[agent for agent, file in node_files.items() if file in changed],
        removed=[agent for agent in earlier.nodes if agent not in node_files] if earlier else [],
        broker_changed=any(file.startswith("broker/") for file in changed),
        left_out=field.left_out,
        warnings=[*field.risks, *_warnings_of_the_broker(broker)],
    )


def _read_broker(url: str, security: Security) -> Access:
    cert, key, ca_file, wants_tls = security
    broker = read_choice(url, ca_file)
    if not isinstance(broker, Access) or not (is_an_address(broker.host) or _HOST_NAME.fullmatch(broker.host)):
        raise InputError("--broker: give the URL by which the nodes will reach it, such as mqtts://hub.example.org.")
    if "@" in url:
        raise InputError("--broker: each node gets a login of its own. Leave the login out of the URL.")
    if is_an_address(broker.host) and ipaddress.ip_address(broker.host).is_unspecified:
        raise InputError(f"--broker: no node can connect to {broker.host}. Give the broker's own name or address.")
    if bool(cert) != bool(key):
        raise InputError("--cert and --key go together. Give both, or neither to have a certificate made.")
    if ca_file and not cert:
        raise InputError("--ca-file is the CA that signed your --cert. Give that too, or leave both out.")
    if not wants_tls and (broker.tls or cert):
        raise InputError(f"--no-tls contradicts {'--cert' if cert else 'mqtts://'}. Keep one.")
    tls = broker.tls or bool(cert) or (wants_tls and not _is_loopback(broker.host))
    if tls and not broker.tls:
        return _read_broker(re.sub("(?i)mqtt", "mqtts", url, count=1), security)  # which has another default port
    return Access(broker.host, broker.port, tls=tls, is_deployed=True)


def _is_loopback(host: str) -> bool:
    return host == LOCALHOST or (is_an_address(host) and ipaddress.ip_address(host).is_loopback)


def _warnings_of_the_broker(broker: Access) -> list[str]:
    if broker.tls or _is_loopback(broker.host):
        return []
    return ["Without TLS, anyone on the network can read the logins, the frames and the readings."]


def _names_of_node_files(setup: RunSetup) -> dict[str, str]:
    names = {agent: f"nodes/{file_stem(agent)}.json" for agent in setup.graph.ids}
    spellings = Counter(name.lower() for name in names.values())
    if alike := [agent for agent, name in names.items() if spellings[name.lower()] > 1]:
        raise InputError(f"the ids {join_some(alike)} differ only in case, which some disks ignore. Rename one.")
    return names


def _earlier_deployment(out: Path, name: str) -> _Earlier | None:
    if not (out / MANIFEST).exists():
        return None
    if (kind := Folder.open(out).kind) != "deployment":
        raise InputError(f"{out} holds {KINDS_IN_WORDS[kind]}. Choose another --out.")
    try:
        earlier = msgspec.json.decode((out / MEMORY).read_bytes(), type=_Earlier)
    except (OSError, ValueError):
        raise InputError(
            f"{out / MEMORY} is missing or damaged, so the logins cannot be kept. Restore it, or choose another --out."
        ) from None
    if earlier.name != name:
        raise InputError(
            f"{out} holds the deployment '{earlier.name}', and this scenario is named '{name}'. "
            "Choose another --out, or give the scenario that name to update it."
        )
    return earlier


def _certificates(broker: Access, security: Security, out: Path, earlier: _Earlier | None) -> Certificates | None:
    if security.cert and security.key:
        return read_certificates(security.cert, security.key, security.ca_file, broker.host)
    if not broker.tls:
        return None
    if earlier and earlier.certified_host == broker.host:
        with suppress(FileNotFoundError):  # then all the nodes' files change, which the user is told
            return Certificates(*((out / name).read_bytes() for name in CERTIFICATE_FILES))
    return make_certificates([broker.host, LOCALHOST, BROKER_SERVICE])


def _wiring(broker: Access, *, has_its_own_ca: bool) -> Wiring:
    """In compose, the broker's service has a name that its certificate holds."""
    keeps_its_name = broker.tls and not has_its_own_ca
    is_private = _is_loopback(broker.host)
    outside = replace(broker, host=_bound_to(broker)).address if is_private else broker.port
    return Wiring(
        url=(broker if keeps_its_name else replace(broker, host=BROKER_SERVICE)).url,
        alias=broker.host if keeps_its_name and not is_an_address(broker.host) else None,
        published=f"{outside}:{broker.port}",
        configuration="in-a-container.conf" if is_private else "mosquitto.conf",
    )


def _bound_to(broker: Access) -> str:
    if not _is_loopback(broker.host):
        return ""
    return "127.0.0.1" if broker.host == LOCALHOST else broker.host


def _broker_files(
    logins: Logins, broker: Access, wiring: Wiring, certificates: Certificates | None
) -> dict[str, bytes]:
    def files_for(bound_to: str) -> dict[str, str]:
        heading = "# Written by `consensim deploy`. Start it in this folder: mosquitto -c mosquitto.conf"
        tls = ["certfile server.crt", "keyfile server.key"] if certificates else []
        return logins.mosquitto_files([heading, f"listener {broker.port} {bound_to}".strip(), *tls], retains=True)

    texts = {wiring.configuration: files_for("")["mosquitto.conf"]} | files_for(_bound_to(broker))
    files = {f"broker/{name}": text.encode() for name, text in texts.items()}
    return files | {name: pem for name, pem in zip(CERTIFICATE_FILES, certificates or (), strict=False) if pem}


def _plugins(brief: Brief) -> tuple[dict[str, str], Mapping[str, list[str]]]:
    """Gives the text of each by a plain name for its file, and the names of those that each node needs."""
    names: dict[Origin, str] = {}
    for number, origin in enumerate(code_for([brief]), start=1):
        plain = re.sub(r"[^A-Za-z0-9_.]", "_", Path(origin.path).name)
        names[origin] = f"{number}_{plain}" if plain in names.values() else plain
    needed = {agent.id: [names[each] for each in code_for([Brief(brief.spec, (agent,))])] for agent in brief.agents}
    return {name: origin.text for origin, name in names.items()}, needed


def _observer(setup: RunSetup, field: FieldBriefs, name: str, access: Access, *, shares_readings: bool) -> ObserverFile:
    return ObserverFile(
        deployment=name,
        access=access,
        algorithm=setup.spec.algorithm,
        sending_seconds=setup.spec.step_size * ((setup.spec.trigger and setup.spec.trigger.heartbeat) or 1),
        coordinates=setup.coordinates,
        in_neighbours={agent.id: tuple(link.source for link in agent.links) for agent in setup.agents},
        intakes=field.intakes if shares_readings else {},
    )
