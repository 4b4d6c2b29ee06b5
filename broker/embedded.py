"""The embedded broker's process: amqtt on loopback, with the same logins and access list as a private Mosquitto."""

import asyncio
import gc
import hmac
import json
import logging
import sys
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from amqtt.broker import Broker
from amqtt.contexts import Action
from amqtt.plugins.base import BaseAuthPlugin, BaseTopicPlugin
from amqtt.session import Session
from paho.mqtt.client import topic_matches_sub

from agent.mqtt.connection import run_loop
from agent.process.children import take_standard_input, when_orphaned


class Gate(BaseAuthPlugin, BaseTopicPlugin):  # type: ignore[misc]
    """A plugin of amqtt. Its own two would need a file of slow hashes, and would let any last will pass."""

    @dataclass
    class Config:
        passwords: dict[str, str] = field(default_factory=dict)  # by user
        rights: dict[str, list[list[str]]] = field(default_factory=dict)  # likewise: what it reads, and what it writes

    def __init__(self, context: Any) -> None:
        super().__init__(context)
        self._may = cache(self._look_up)

    async def authenticate(self, *, session: Session) -> bool:
        password = self.config.passwords.get(session.username)
        is_known = password is not None and hmac.compare_digest(password.encode(), (session.password or "").encode())
        if not (is_known and session.will_topic and self._may(session.username, session.will_topic, Action.PUBLISH)):
            session.will_flag = False  # amqtt would publish it unchecked
        return is_known

    async def topic_filtering(
        self, *, session: Session | None = None, topic: str | None = None, action: Action | None = None
    ) -> bool:
        return session is not None and topic is not None and self._may(session.username, topic, action)

    def _look_up(self, user: str | None, topic: str, action: Action | None) -> bool:
        """As under Mosquitto, a subscription may have wildcards, and then brings only what its user may read."""
        reads, writes = self.config.rights.get(user, ((), ()))
        if action == Action.SUBSCRIBE:
            return any(topic_matches_sub(topic, readable) for readable in reads)
        return any(topic_matches_sub(allowed, topic) for allowed in (writes if action == Action.PUBLISH else reads))


class EmbeddedBroker(Broker):  # type: ignore[misc]
    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        (gate,) = self.plugins_manager.plugins

        async def ask_the_gate(**question: Any) -> dict[Gate, bool]:
            return {gate: await gate.topic_filtering(**question)}

        # amqtt would start a task for each question, and so for each message, which costs a tenth of the step rate.
        self.plugins_manager.map_plugin_topic = ask_the_gate

    async def retain_message(self, *_: Any, **__: Any) -> None:
        """It retains nothing, since amqtt hands what it retains to whoever connects next."""


async def serve(port: int, logins: dict[str, Any]) -> None:
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
        "plugins": {f"{__name__}.Gate": logins},
    }
    await EmbeddedBroker(config).start()
    gc.freeze()  # every message makes garbage, and the libraries' objects need not be looked through each time
    await asyncio.Event().wait()


if __name__ == "__main__":
    from_parent = take_standard_input()
    logins = json.loads(from_parent.readline())  # not in the command line, which any user can read
    when_orphaned(from_parent)
    logging.disable(logging.WARNING)
    run_loop(serve(int(sys.argv[1]), logins))
