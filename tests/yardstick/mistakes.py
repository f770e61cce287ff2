"""Commands that are sent again, and commands that are refused."""

import json

from script import Record, Script


def send_again(script: Script, count: int) -> None:
    for command in script.chance.choices(script.repeatable, k=count):
        script.add_line(json.dumps(command))


def wrong_commands(script: Script, asset: str, reading: Record) -> list[Record]:
    named = reading | {"id": script.new_id("reading")}
    keyed = reading | {"key": script.new_id("key"), "values": {"speed": 1451}}
    return [
        {"asset": asset, "vaules": {"speed": 1}},
        {"type": "request.compelte", "id": "WR-1"},
        {"type": "request.raise", "asset": asset},
        {"type": "request.accept", "id": "WR-99999"},
        {"type": "request.raise", "asset": asset, "title": "Hurry", "priority": "soon"},
        reading | {"at": "the other day"},
        reading | {"at": "2200-01-01T00:00:00Z"},
        reading | {"values": {"speed": [1, 2]}},
        reading | {"values": {f"m{number}": 1 for number in range(2001)}},
        reading | {"asset": " "},
        named,
        named | {"values": {"speed": 1}},
        keyed,
        keyed | {"values": {"speed": 2}},
        {"type": "message.approve", "id": "MSG-1"},
    ]


def blunder(script: Script, asset: str) -> None:
    """Good readings stand among the refused commands, since each must stand or fall alone."""
    script.send()
    # All are of one instant, so that none is late.
    reading: Record = {"asset": asset, "at": script.tick(), "values": {"speed": 1450}}
    for number, command in enumerate(wrong_commands(script, asset, reading)):
        script.add_line(json.dumps(command))
        if script.sometimes(0.3):
            script.add_line(json.dumps(reading | {"values": {"speed": 1452 + number}}))
    script.send()
    script.read(asset, speed=1470)
    script.add_line('{"asset": "P-1", "values": {"speed": oops}}')
    script.read(asset, speed=1480)
    script.send("http")
    script.add_line(json.dumps({"asset": asset, "vaules": {"speed": 1}}))
    script.read(asset, speed=1490)
    script.send("inbox")
