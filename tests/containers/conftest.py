import re
import shutil

import pytest
from projects import Project, docker
from stand_ins import stale_images
from support.expected import ROOT
from support.needs import missing, needs

from consensim.deploying.compose_file import PROGRAM

PROJECT_FILES = ("docker-compose.yml", "Dockerfile", ".dockerignore", "compose.sh", "Makefile", "README.md", "LICENSE")


@pytest.fixture(scope="session")
def projects():
    """Makes projects. Their images go at the end of the session, so that they share their layers."""
    needs("docker")
    if docker("info", check=False).returncode:
        missing("no Docker engine answers")
    if list(stale_images()):
        missing("the stand-in images are not built (make stand-in-images)")
    made, layers = [], []

    def make(folder, generation):
        project = Project(folder, generation)
        made.append(project)
        run = project.run

        def noting_layers(*arguments, **options):
            output = run(*arguments, **options)
            layers.extend(re.findall(r"^ ---> ([0-9a-f]{12})$", output, re.MULTILINE))
            return output

        project.run = noting_layers
        return project

    yield make
    for project in made:
        project.down()
        for image in docker("images", "--format={{.Repository}}", f"{project.name}*").stdout.split():
            docker("rmi", image)  # one at a time: Compose 2 trips over its own, which share an id
    dangling = docker("images", "-q", "--filter=dangling=true").stdout.split()
    for layer in set(layers) & set(dangling):  # of the first stage, and of builds that a later one replaced
        docker("rmi", layer, check=False)


@pytest.fixture(scope="session")
def clones(projects, tmp_path_factory):
    """The root project under each generation of Compose, in a copy of the checkout."""
    found = {}

    def clone(generation):
        if generation not in found:
            folder = tmp_path_factory.mktemp("clone")
            for name in (*PROJECT_FILES, *PROGRAM):
                (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, folder / name)
            (folder / "runs").mkdir()
            found[generation] = projects(folder, generation)
            found[generation].compose("build")
        return found[generation]

    return clone


@pytest.fixture
def project(request, clones):
    """Under Compose 2, unless the test asks for others."""
    clone = clones(getattr(request, "param", 2))
    yield clone
    clone.clear()
