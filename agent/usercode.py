"""The user's own Python: loading it, carrying it to other processes, and blaming its lines."""

import hashlib
import importlib
import importlib.util
import itertools
import linecache
import sys
import sysconfig
import tokenize
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agent.errors import ConsensimError, InputError, UserCodeError
from agent.files import digest_of_text

_PLUGIN_PREFIX = "consensim_plugin_"
_ROOT = Path(__file__).resolve().parent.parent
_NOT_THE_USERS = (
    *(str(_ROOT / package) + "/" for package in ("agent", "broker", "scenarios", "consensim")),
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    "<frozen",
)


@dataclass(frozen=True)
class Origin:
    """A module of the user's, as it was when it was loaded. Every process runs this text, even if the file changes."""

    module: str
    path: str
    text: str

    def load(self) -> None:
        # A plugin runs again, since another may have registered the same names in the meantime.
        if self.module in sys.modules and not self.module.startswith(_PLUGIN_PREFIX):
            return
        with blaming_user_code():
            self._find_its_neighbours()
            spec = importlib.util.spec_from_file_location(self.module, self.path)
            assert spec is not None
            module = importlib.util.module_from_spec(spec)
            sys.modules[self.module] = module
            _executed.pop(self.module, None)  # so that they stay in the order of their latest loading
            _executed[self.module] = self
            # So that a traceback shows the lines that ran. Without a time stamp, the entry is never refreshed.
            linecache.cache[self.path] = (len(self.text), None, self.text.splitlines(keepends=True), self.path)
            try:
                exec(compile(self.text, self.path, "exec", dont_inherit=True), vars(module))  # noqa: S102 (asked for)
            except BaseException:
                del sys.modules[self.module]
                raise

    def _find_its_neighbours(self) -> None:
        """Where the file is on this machine, it can import the files beside it, and its package."""
        path = Path(self.path)
        if path.is_file():
            depth = self.module.count(".") + (path.name == "__init__.py")
            sys.path.append(str(path.parents[depth]))  # last, so that it hides nothing of ours
            if package := self.module.rpartition(".")[0]:
                importlib.import_module(package)


_functions: dict[str, Callable[..., Any]] = {}  # costs given as functions, by the name that a brief holds
_executed: dict[str, Origin] = {}  # by module: those that `Origin.load` ran
_sources: dict[int, tuple[Any, Origin]] = {}  # by the id of a class or a function, which is kept alive with it


def load_plugin(path: str | Path) -> None:
    """Runs a Python file, so that the costs and algorithms that it registers can be used.

    The file is read once. Runs use that text, and results folders keep it, even if the file is edited afterwards.
    Call this again to take up an edit.

    Args:
        path: The plugin, a file whose name ends in .py.

    Raises:
        InputError: There is no such file, or Python cannot decode it.
        UserCodeError: The file raised an exception. The message shows its line.
    """
    if Path(path).suffix != ".py" or not Path(path).is_file():
        raise InputError(f"{path}: there is no such Python file. Give the path of a plugin, ending in .py.")
    file = Path(path).resolve()
    text = _read(file)
    digest = hashlib.sha256(f"{file}\n{text}".encode()).hexdigest()[:12]
    Origin(_PLUGIN_PREFIX + digest, str(file), text).load()


def loaded_plugins() -> list[Origin]:
    return list(_executed.values())


def require_plugins(names: Mapping[str, str]) -> None:
    """Raises an InputError unless each has been loaded. They are given by the digest of their text."""
    digests = {digest_of_text(origin.text) for origin in loaded_plugins()}
    for digest, name in names.items():
        if digest not in digests:
            raise InputError(
                f"its agent needs the plugin {name!r}, exactly as the host has it. Give that with --plugin."
            )


def remember_source(definition: Any) -> None:
    """Notes the text of the module that defines a class or a function, before the file can be edited."""
    module = sys.modules.get(getattr(definition, "__module__", ""))
    path = getattr(module, "__file__", None) or ""
    if id(definition) in _sources or module is None or module.__name__ == "__main__" or not path.endswith(".py"):
        return
    with suppress(InputError):  # a module in a zip file, say, which then cannot travel
        origin = _executed.get(module.__name__) or Origin(module.__name__, path, _read(Path(path)))
        _sources[id(definition)] = definition, origin


def origin_of(definition: Any) -> Origin | None:
    """None where no other process could find it: a lambda, a nested function, a notebook, the main script."""
    module = sys.modules.get(getattr(definition, "__module__", ""))
    is_top_level = getattr(module, getattr(definition, "__qualname__", "<"), None) is definition
    return _sources[id(definition)][1] if is_top_level and id(definition) in _sources else None


def name_function(function: Callable[..., Any]) -> str:
    """A name under which `find_function` finds it: here, and in any process that has loaded its origin."""
    remember_source(function)
    name = f"{getattr(function, '__module__', '')}:{getattr(function, '__qualname__', type(function).__name__)}"
    candidates = (name if count == 1 else f"{name}#{count}" for count in itertools.count(1))
    return next(each for each in candidates if _functions.setdefault(each, function) is function)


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
        users_frames = [frame for frame in traceback.extract_tb(error.__traceback__) if _is_users(frame.filename)]
        if not users_frames:
            raise
        cause = str(error) if isinstance(error, ConsensimError) else f"{type(error).__name__}: {error}"
        last = users_frames[-1]
        raise UserCodeError(f"{last.filename}, line {last.lineno}: {cause}\n    {last.line}") from error


def _is_users(filename: str) -> bool:
    is_compiled_library = filename.endswith((".pyx", ".in"))  # Cython names its sources without a folder
    return not filename.startswith(_NOT_THE_USERS) and not is_compiled_library


def _read(path: Path) -> str:
    try:
        with tokenize.open(path) as file:
            return file.read()
    except (OSError, SyntaxError, UnicodeError) as error:
        raise InputError(f"{path}: Python cannot read it ({error}). Save it as UTF-8.") from None
