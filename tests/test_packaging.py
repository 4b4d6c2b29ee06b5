"""The package, installed outside the checkout. Its dependencies are borrowed, so nothing is downloaded."""

import os
import subprocess
import sys
import sysconfig
import tempfile
import zipfile
from pathlib import Path

import pytest
from support.commands import strict_json
from support.expected import NONCONVEX, ROOT, assert_close, final
from support.needs import needs

pytestmark = pytest.mark.slow

NOBODY = 65534
OFFLINE = {"PIP_NO_DEPS": "1", "PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0", "PIP_QUIET": "1"}  # pip reads 0 so


def is_public(path):
    return Path(path).exists() and all(folder.stat().st_mode & 1 for folder in Path(path).resolve().parents)


class Machine:
    """A new environment, and an empty folder for a user who is not root."""

    def __init__(self, top):
        top.chmod(0o755)
        self.top, self.home = top, top / "home"
        self.home.mkdir()
        self.home.chmod(0o777)
        # Root becomes nobody, which takes an interpreter and packages that lie where nobody may look.
        system = Path("/usr/bin", f"python{sysconfig.get_python_version()}")
        python = next(filter(is_public, [Path(sys.executable), system]), sys.executable)
        demoted = os.getuid() == 0 and is_public(python) and is_public(sysconfig.get_path("purelib"))
        self._user = {"user": NOBODY, "group": NOBODY} if demoted else {}
        subprocess.run([python, "-m", "venv", "--without-pip", top / "venv"], check=True)
        packages = next((top / "venv/lib").glob("*/site-packages"))
        (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        self._environment = os.environ | OFFLINE | {"PATH": f"{top}/venv/bin:{os.environ['PATH']}"}

    def as_owner(self, command, folder=None):
        subprocess.run(command, shell=True, check=True, cwd=folder, env=self._environment)

    def as_user(self, command):
        environment = self._environment | {"HOME": str(self.home)}
        return subprocess.run(
            command, shell=True, cwd=self.home, env=environment, capture_output=True, text=True, **self._user
        )

    def runs_the_example(self, options=""):
        assert self.as_user("python -Pc 'import agent; print(agent.__file__)'").stdout.startswith(str(self.top))
        done = self.as_user(f"consensim run nonconvex --duration 1 --json {options}")
        assert done.returncode == 0, done.stderr
        expected = next(state for state in NONCONVEX["euler_step_0_01"][0]["states"] if state["time"] == 1)
        assert_close(final(strict_json(done.stdout), "x"), expected["x"], 1e-9)


@pytest.fixture
def machine():
    with tempfile.TemporaryDirectory() as top:
        yield Machine(Path(top))


def test_the_wheel_works_beside_the_users_own_agent_and_scenarios(machine):
    machine.as_owner(f"python -m build --wheel --no-isolation --outdir dist '{ROOT}' && python -m pip install dist/*")
    assert "consensim/py.typed" in zipfile.ZipFile(next(Path("dist").iterdir())).namelist()
    (machine.home / "agent.py").write_text("raise SystemExit('the user\\'s own')")
    (machine.home / "scenarios").mkdir()
    machine.runs_the_example()
    assert len(list(machine.home.glob("runs/*/report.html"))) == 1
    assert "agent.py hides the package 'agent'" in machine.as_user("python -c 'import consensim'").stderr


def test_a_git_url_installs(machine):
    needs("git")
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    machine.as_owner(f"python -m pip install 'git+{ROOT.as_uri()}'")
    machine.runs_the_example("--no-report")


def test_a_checkout_for_windows_keeps_unix_line_endings():
    needs("git")
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    subprocess.run(["git", "clone", "--quiet", "--config", "core.autocrlf=true", ROOT, "clone"], check=True)
    for name in ("compose.sh", "broker/serve.sh", "consensim/deploying/templates/compose.sh", "Makefile"):
        assert b"\r" not in Path("clone", name).read_bytes()
