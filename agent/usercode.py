"""The user's own Python: loading it, carrying it to other processes, and blaming its lines."""

import hashlib
import importlib
import importlib.util
import itertools
import sys
import sysconfig
import tempfile
import tokenize
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agent.errors import ConsensimError, InputError, UserCodeError

_PLUGIN = "consensim_plugin_"
_ROOT = Path(__file__).resolve().parent.parent
_NOT_THE_USERS = (
    *(str(_ROOT / package) + "/" for package in ("agent", "broker", "scenarios", "consensim")),
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    "<frozen",
)

_functions: dict[str, Callable[..., Any]] = {}
_copies: list[tempfile.TemporaryDirectory[str]] = []  # each is removed when the process ends


@dataclass(frozen=True)
class Origin:
    """A module that another process must load. The text goes along, for machines without the file."""

    module: str
    path: str
    text: str

    def load(self) -> None:
        # A plugin runs again, since another may have registered the same names in the meantime.
        if self.module in sys.modules and not self.module.startswith(_PLUGIN):
            return
        path = Path(self.path)
        with blaming_user_code():
            if path.is_file():
                depth = self.module.count(".") + (path.name == "__init__.py")
                sys.path.append(str(path.parents[depth]))  # last, so that it hides nothing of ours
                if depth:
                    importlib.import_module(self.module)
                    return
            else:
                _copies.append(tempfile.TemporaryDirectory(prefix="consensim-"))
                path = Path(_copies[-1].name, path.name)
                path.write_text(self.text, encoding="utf-8")
            spec = importlib.util.spec_from_file_location(self.module, path)
            assert spec is not None and spec.loader is not None
            module = sys.modules[self.module] = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(module)
            except BaseException:
                del sys.modules[self.module]
                raise


def load_plugin(path: str | Path) -> None:
    """Runs a Python file, so that the costs and algorithms that it registers can be used."""
    if Path(path).suffix != ".py" or not Path(path).is_file():
        raise InputError(f"{path}: there is no such Python file. Give the path of a plugin, ending in .py.")
    file = Path(path).resolve()
    text = _read(file)
    digest = hashlib.sha256(f"{file}\n{text}".encode()).hexdigest()[:12]
    Origin(_PLUGIN + digest, str(file), text).load()


def origin_of(thing: Any) -> Origin | None:
    """None where no other process could find it: a lambda, a nested function, a notebook, the main script."""
    name = getattr(thing, "__qualname__", "<")
    module = sys.modules.get(getattr(thing, "__module__", ""))
    path = getattr(module, "__file__", None) or ""
    if module is None or module.__name__ == "__main__" or not path.endswith(".py"):
        return None
    if getattr(module, name, None) is not thing:
        return None
    return Origin(module.__name__, path, _read(Path(path)))


def name_function(function: Callable[..., Any]) -> str:
    """A name under which `find_function` finds it: here, and in any process that has loaded its origin."""
    name = f"{getattr(function, '__module__', '')}:{getattr(function, '__qualname__', type(function).__name__)}"
    names = (name if count == 1 else f"{name}#{count}" for count in itertools.count(1))
    return next(each for each in names if _functions.setdefault(each, function) is function)


def find_function(name: str) -> Callable[..., Any]:
    if name not in _functions:
        raise InputError(
            f"the cost is the Python function {name}, which a file cannot hold. "
            "Build the scenario in Python again, or write the cost as an expression or a plugin."
        )
    return _functions[name]


def adopt(origins: Iterable[Origin], functions: Iterable[str]) -> None:
    """In another process: loads the user's code, and makes the named functions findable."""
    for origin in origins:
        origin.load()
    for name in functions:
        module, _, attribute = name.partition("#")[0].partition(":")
        _functions[name] = getattr(sys.modules[module], attribute)


@contextmanager
def blaming_user_code() -> Iterator[None]:
    """Turns an exception that passed through the user's code into a message with that line."""
    try:
        yield
    except UserCodeError:
        raise
    except SyntaxError as error:
        line = (error.text or "").strip()
        raise UserCodeError(f"{error.filename}, line {error.lineno}: {error.msg}\n    {line}") from error
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [
            frame
            for frame in frames
            if not frame.filename.startswith(_NOT_THE_USERS) and not frame.filename.endswith((".pyx", ".in"))
        ]
        if not theirs:
            raise
        cause = str(error) if isinstance(error, ConsensimError) else f"{type(error).__name__}: {error}"
        last = theirs[-1]
        raise UserCodeError(f"{last.filename}, line {last.lineno}: {cause}\n    {last.line}") from error


def _read(path: Path) -> str:
    try:
        with tokenize.open(path) as file:
            return file.read()
    except (OSError, SyntaxError, UnicodeError) as error:
        raise InputError(f"{path}: Python cannot read it ({error}). Save it as UTF-8.") from None
