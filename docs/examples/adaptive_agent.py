"""Agent 5 of Example 1 under the published algorithm, on paho alone: python adaptive_agent.py LOGIN.json

For a broker whose certificate is from a private authority, set CONSENSIM_CA_FILE to that authority's.
"""

import json
import os
import socket
import sys
from pathlib import Path

import paho.mqtt.client as mqtt


def gradient(x):
    """Of r² / √(r² + 2), where r = ‖x + [1, 2]‖. Put your own cost's here."""
    offset = [x[0] + 1, x[1] + 2]
    square = offset[0] ** 2 + offset[1] ** 2
    return [each * (square + 4) / (square + 2) ** 1.5 for each in offset]


class Agent:
    def __init__(self, name, ask):
        self.name = name
        self.k = ask["k"]
        self.h = ask["h"]
        self.shared = {"x": ask["x0"], "v": [0.0] * len(ask["x0"]), "w": {name: 1.0}}
        self.sigma = 1.0

    def step(self, ask):
        x, v, w = (self.shared[part] for part in "xvw")
        heard = ask["in"]

        def gap(part, value_in):
            """Σ a (own − neighbour's). Under a trigger or self-delay, the ask says which own value to take."""
            return sum(
                link["a"] * (value_in(link.get("own", self.shared)[part]) - value_in(link[part])) for link in heard
            )

        axes = range(len(x))
        e = [gap("x", lambda values, axis=axis: values[axis]) for axis in axes]
        v_gap = [gap("v", lambda values, axis=axis: values[axis]) for axis in axes]
        ids = set(w).union(*(link["w"] for link in heard))
        rho = sum(each**2 for each in e)
        pull = [(self.sigma + rho) * each for each in e]
        slope = gradient(x)
        self.shared = {
            "x": [x[axis] - self.h * (slope[axis] / w[self.name] + pull[axis] + v_gap[axis]) for axis in axes],
            "v": [v[axis] + self.h * pull[axis] for axis in axes],
            "w": {key: w.get(key, 0) - self.h * gap("w", lambda values, key=key: values.get(key, 0)) for key in ids},
        }
        self.sigma += self.h * rho
        self.k = ask["k"]


def serve(login, kind_of_agent=Agent):
    agent = None

    def on_connect(client, *_):
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer may wait 40 ms
        client.subscribe(login["ask"])

    def on_message(client, _, message):
        nonlocal agent
        ask = json.loads(message.payload)
        if ask.get("stop"):
            client.disconnect()
            return
        if "x0" in ask:
            agent = kind_of_agent(login["id"], ask)
        elif agent is None:  # we came in midway, and wait to be given a start
            return
        elif ask["k"] > agent.k:  # an ask that is repeated gets the same answer
            agent.step(ask)
        client.publish(login["answer"], json.dumps({"k": agent.k, **agent.shared}))

    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_connect = on_connect
    client.on_message = on_message
    if user := login.get("username", os.environ.get("CONSENSIM_BROKER_USER")):
        client.username_pw_set(user, login.get("password", os.environ.get("CONSENSIM_BROKER_PASSWORD")))
    if login["tls"]:
        client.tls_set(os.environ.get("CONSENSIM_CA_FILE"))
    client.connect(login["host"], login["port"])
    client.loop_forever()


if __name__ == "__main__":
    serve(json.loads(Path(sys.argv[1]).read_text(encoding="utf-8")))
