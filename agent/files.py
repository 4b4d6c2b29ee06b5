"""Writing a file so that a reader finds the old content or the new, and never a part."""

import os
import secrets
from pathlib import Path

FOR_ANYONE = 0o666  # less what the user's umask forbids
FOR_OWNER_ONLY = 0o600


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
