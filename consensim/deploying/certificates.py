"""The broker's certificate: one that a CA of the deployment's own has signed, or the user's."""

import ipaddress
import secrets
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID

from agent.errors import InputError, join_some, located
from scenarios.tables.text import read_bytes

LIFETIME = timedelta(days=30 * 365)  # for other clients, since nodes do not look at the dates
HEAD_START = timedelta(days=2)
LARGEST_PEM = 2**20  # bytes
PEM = serialization.Encoding.PEM
OTHER_USAGES = (
    "digital_signature", "content_commitment", "key_encipherment", "data_encipherment", "key_agreement", "crl_sign",
    "encipher_only", "decipher_only",
)  # fmt: skip


class Certificates(NamedTuple):
    """Each is PEM text."""

    certificate: bytes
    key: bytes
    authority: bytes | None  # None where the system's store has it


def make_certificates(hosts: list[str]) -> Certificates:
    """The CA's key is thrown away, so it can never sign another certificate."""
    authority_key, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    authority_name = _name(f"consensim deployment {secrets.token_hex(4)}")
    now = datetime.now(UTC)

    def signed(name: x509.Name, own_key: ec.EllipticCurvePrivateKey, *extensions: x509.ExtensionType) -> bytes:
        serial = x509.random_serial_number()
        builder = x509.CertificateBuilder(
            authority_name, name, own_key.public_key(), serial, now - HEAD_START, now + LIFETIME
        )
        identifiers = (
            x509.SubjectKeyIdentifier.from_public_key(own_key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key()),
        )
        for extension in (*extensions, *identifiers):
            builder = builder.add_extension(extension, isinstance(extension, x509.BasicConstraints | x509.KeyUsage))
        return builder.sign(authority_key, hashes.SHA256()).public_bytes(PEM)

    may_sign = x509.KeyUsage(key_cert_sign=True, **dict.fromkeys(OTHER_USAGES, False))
    for_a_server = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH])
    names = x509.SubjectAlternativeName(list(map(_general_name, dict.fromkeys(hosts))))
    return Certificates(
        signed(_name("consensim broker"), key, names, for_a_server),
        key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
        signed(authority_name, authority_key, x509.BasicConstraints(ca=True, path_length=0), may_sign),
    )


def read_certificates(cert: Path, key: Path, authority: Path | None, host: str) -> Certificates:
    """Raises an InputError unless the two go together, and are for that host."""
    with located(f"--cert {cert}"):
        chain = read_bytes(cert, LARGEST_PEM)
        try:
            certificate = x509.load_pem_x509_certificates(chain)[0]
        except ValueError:
            raise InputError("this is no certificate. Give the broker's, in PEM form.") from None
        names = _hosts_of(certificate)
        if not {host, f"*.{host.partition('.')[2]}"} & set(names):
            raise InputError(f"it is for {join_some(names)}, and not for {host}. Use one of those in --broker.")
    with located(f"--key {key}"):
        secret = read_bytes(key, LARGEST_PEM)
        try:
            private_key = serialization.load_pem_private_key(secret, password=None)
        except (ValueError, TypeError):
            raise InputError("this is no key in PEM form, or it has a passphrase. Give one without.") from None
        if private_key.public_key() != certificate.public_key():
            raise InputError(f"this is not the key of {cert}. Give the one that it was issued for.")
    if authority is None:
        return Certificates(chain, secret, None)
    authorities = x509.load_pem_x509_certificates(authority.read_bytes())  # without any key that stands beside them
    return Certificates(chain, secret, b"".join(each.public_bytes(PEM) for each in authorities))


def is_an_address(host: str) -> bool:
    return isinstance(_general_name(host), x509.IPAddress)


def _hosts_of(certificate: x509.Certificate) -> list[str]:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        names = certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)  # type: ignore[assignment]
    return [str(name.value).lower() for name in names]


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])


def _general_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())
