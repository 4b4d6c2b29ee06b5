"""One node of a deployment, in the user's own program."""

import asyncio
import os
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from agent.arrays import Array
from agent.errors import ConsensimError, located
from agent.field.files import NodeFile, read_file
from agent.field.service import Service
from agent.usercode import load_plugin, require_plugins
from broker.choice import reached_by


def open_node_file(
    path: str | os.PathLike[str],
    broker: str | None,
    ca_file: str | os.PathLike[str] | None,
    plugins: Iterable[str | os.PathLike[str]],
) -> NodeFile:
    file = read_file(Path(path), NodeFile)
    for plugin in plugins:
        load_plugin(Path(plugin))
    with located(os.fspath(path)):
        require_plugins(file.plugins)
    return replace(file, access=reached_by(file.access, broker, ca_file))


class Node:
    """Runs one node of a deployment on your event loop, for as long as its `async with` lasts.

    `async for estimate in node` gives `x` after each step. A loop that is slower gets the newest. The node says what
    befalls it through the logger "consensim.node".

    Args:
        file: The node's own file, as `deploy` wrote it.
        broker: The broker's URL from this machine, if that differs from the one in the file.
        ca_file: The certificate of the authority that signed the broker's, in place of the one in the file.
        plugins: The files of the plugins that the node needs. Its file holds no code.

    Raises:
        InputError: The file is damaged or of a newer format, the broker refuses the login, its certificate is not
            trusted, or another node has this id. Where that shows late, the loop or the end of the block raises it.
    """

    def __init__(
        self,
        file: str | os.PathLike[str],
        *,
        broker: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
        plugins: Iterable[str | os.PathLike[str]] = (),
    ) -> None:
        self._path = os.fspath(file)
        self._file = open_node_file(file, broker, ca_file, plugins)
        self._service: Service | None = None

    @property
    def x(self) -> Array:
        """The present estimate."""
        return self._running().stepper.x

    @property
    def line(self) -> dict[str, Any]:
        """How it stands, as `consensim node --json` prints it."""
        return self._running().line()

    def read(self, **columns: Any) -> bool:
        """Takes a reading, which acts from the next step on. Call it from the node's own event loop.

        Args:
            **columns: The value of each column, as in `level=21.5`.

        Returns:
            False if it was bad. It is then counted and logged, and the node goes on without it.
        """
        return self._running().read(columns)

    async def __aenter__(self) -> Self:
        self._service = Service(self._file)
        self._stepped = asyncio.Event()
        self._service.on_step = self._stepped.set
        self._task = asyncio.create_task(self._serve(self._service))
        try:
            await self._next_step()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])
        with suppress(asyncio.CancelledError):
            self._task.result()

    async def __aiter__(self) -> AsyncIterator[Array]:
        self._running()
        while await self._next_step():
            yield self.x

    async def _serve(self, service: Service) -> None:
        try:
            with located(self._path):
                await service.run()
        finally:
            self._stepped.set()

    async def _next_step(self) -> bool:
        """False once the node has been stopped."""
        if not self._task.done():
            self._stepped.clear()
            await self._stepped.wait()
        if self._task.done() and not self._task.cancelled():
            self._task.result()
        return not self._task.done()

    def _running(self) -> Service:
        if self._service is None:
            raise ConsensimError("the node has not started. Use it as: async with consensim.Node(file) as node:")
        return self._service
