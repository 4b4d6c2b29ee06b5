"""Writing a file whole or not at all, and for no more readers than its content had. Seeing if it was damaged."""

import hashlib
import json
import os
import secrets
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

FOR_ANYONE = 0o666  # less what the user's umask forbids
FOR_OWNER_AND_GROUP = 0o660
FOR_OWNER_ONLY = 0o600
BITS_OF_A_CLASS = 3  # in a mode: read, write and enter, for the owner, the group and the others in turn
DIGEST_LENGTH = 16


def digest_of_text(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:DIGEST_LENGTH]


def checksum_of(fields: object) -> str:
    """Damage that leaves valid JSON would otherwise show only as wrong numbers, or as an error in mid-run."""
    return digest_of_text(json.dumps(fields, sort_keys=True))


def write_atomically(path: Path, content: bytes, mode: int = FOR_ANYONE, owner: int | None = None) -> None:
    """Writes a draft beside the file, and then renames it. `owner` is a user id, which only root may give."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
        if owner is not None:
            os.chown(draft, owner, owner)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def mode_for_copies(sources: Iterable[Path], destination: Path) -> int:
    """Gives the widest mode under which a file at the destination lets nobody read who cannot read all the sources.

    A closed folder above a source protects it too, unless the destination lies in that folder as well.
    """
    mode = FOR_ANYONE
    above_the_copy = {destination.resolve(), *destination.resolve().parents}
    for source in map(Path.resolve, sources):
        folders = [folder for folder in source.parents if folder not in above_the_copy]
        for path, needed in ((source, stat.S_IROTH), *((folder, stat.S_IXOTH) for folder in folders)):
            with suppress(FileNotFoundError):  # such as a plugin that came from another machine
                mode &= _mode_behind(path.stat(), needed)
    return mode


def _mode_behind(status: os.stat_result, needed_by_others: int) -> int:
    lets_others = bool(status.st_mode & needed_by_others)
    lets_its_group = bool(status.st_mode & needed_by_others << BITS_OF_A_CLASS)
    if lets_others and lets_its_group:
        return FOR_ANYONE
    return FOR_OWNER_AND_GROUP if lets_its_group and status.st_gid == os.getegid() else FOR_OWNER_ONLY
