"""The rules of a history, and their edits.

Each limit that a computed number is held against lies off the grid of the readings, because later
releases count a number within one part in 10^9 as equal.
"""

import json
import random

PUMPS = {"P-1": "CP-200", "P-2": "CP-200", "007": "CP-200", "Kühler 4": "CP-300"}

METRICS = """
[metrics]
temperature = { unit = "degC", min = -50, max = 400, missing = [-200, "ERR"] }
oil_pressure = { unit = "bar" }
# No rule waits on this one, because later releases restart a wait at a gap longer than max_age.
flow = { max_age = "7m" }
hours = { unit = "h" }
cycles = { rolls_over_at = 1000 }
"""

LEAK = """report = 'class == "leak" or description contains "drip"'"""
WIDER_LEAK = """report = 'class in ["leak", "seep"] or description contains "drip"'"""
DAMP = "when = 'humidity > 80'"


def rule(name: str, *lines: str, request: str | None = "") -> str:
    """`request` holds more keys of the request, or is None for a rule that raises no work."""
    work = [] if request is None else [f"request = {{ title = '{name} on {{asset}} ({{model}})'{request} }}"]
    return "\n".join(["", "[[rule]]", f"id = '{name}'", *lines, *work, ""])


def conditions(chance: random.Random) -> list[str]:
    return [
        rule(
            "hot",
            "when = 'temperature > 100'",
            "clear = 'temperature < 90'",
            "state = 'overheated'",
            "verify_for = '20m'",
            request=", group = 'heat'",
        ),
        rule(
            "very-hot",
            "when = 'temperature >= 115 degC'",
            "for = '2 samples'",
            request=", group = 'heat', priority = 'urgent'",
        ),
        rule(
            "low-oil",
            "when = 'oil_pressure < 2 bar and speed > 600'",
            f"for = '{chance.randint(7, 12)}m'",
            "clear = 'oil_pressure > 220.3 kPa'",
            f"clear_for = '{chance.choice(['2 samples', '4m'])}'",
            """unless = 'in_state("in-workshop")'""",
            request=", priority = 'high'",
        ),
        rule("shaking", f"when = 'avg(vibration, {chance.randint(8, 16)}m) > 7.03'", "models = ['CP-200']"),
        rule("spike", "when = 'max(vibration, 3 samples) - min(vibration, 3 samples) > 4.1'", request=None),
        rule("draining", "when = 'delta(level, 14m) < -10.1 and count(level, 14m) >= 2'"),
        rule("starved", "when = 'known(flow) and flow < 5 and level < 200'", request=", priority = 'low'"),
        rule("overload", "when = 'volts * amps / 1000 > 3.0003 or abs(volts - 230) > 25.1'"),
        rule("tripped", """when = 'mode in ["trip", "007"] and not (running == true)'"""),
        rule("hot-at-speed", """when = 'in_state("overheated") and speed > 1400'""", "assets = ['P-1']"),
    ]


def first_rules(chance: random.Random, live: bool) -> str:
    """On a live site the clock is years past the history, so a span that ends by the clock is made too
    long to end. Otherwise its timer would fire ahead of the readings, and they would be late. The rules
    on the yard and the crane keep short spans, and run only at the history's end."""

    def span(short: str) -> str:
        return "30000d" if live else short

    watched = f"verify_for = '{span('40m')}'"
    on_pumps = f"assets = {json.dumps(list(PUMPS))}"
    rules = [
        *conditions(chance),
        rule("leak", LEAK, watched),
        rule("alarm-code", "report = 'code >= 40'", watched),
        rule("again", f"recurs = {{ count = 2, within = '{span('50m')}', per = 'asset' }}", watched),
        rule(
            "fleet",
            f"recurs = {{ of = 'hot', count = 2, within = '{span('3h')}', per = 'model', assets = 2 }}",
            watched,
        ),
        rule("no-heartbeat", "silent = { metric = 'heartbeat', for = '14m' }", "verify_for = '15m'"),
        rule("dark", "silent = { for = '18m' }", on_pumps),
        rule(
            "service",
            f"every = {{ metric = 'hours', amount = '{chance.randint(40, 60)} h' }}",
            request=", group = 'service'",
        ),
        rule("overhaul", "every = { metric = 'cycles', amount = 700 }"),
        rule("inspection", "every = { time = '10d' }", "assets = ['crane']"),
        rule("litter", """report = 'class == "litter"'""", "assets = ['yard']", "verify_for = '1m'"),
        rule("dents", "recurs = { count = 2, within = '1m', per = 'asset' }", "assets = ['gate']"),
        rule("damp", DAMP),
    ]
    if not live:
        rules.append(rule("round", "every = { time = '3h' }", on_pumps, request=", group = 'service'"))
    return METRICS + "".join(rules)


def edits(source: str) -> list[str]:
    """Only edits that mean the same in every release. Later ones warm a new or changed rule from history,
    and take a new description, title, priority or scope into the same version. So the rules that change
    here either hold no state or have had no reading yet."""
    commented = "# Reviewed\n" + source
    changed = commented.replace(LEAK, WIDER_LEAK).replace(DAMP, "when = 'humidity > 70'\nfor = '2 samples'")
    added = changed + rule("dusty", "when = 'dust > 3'")
    removed = "\n[[rule]]".join(part for part in added.split("\n[[rule]]") if "id = 'spike'" not in part)
    wrong = added + rule("wrong", "when = 'oil_pressure < 80 degC'")
    return [commented, commented, changed, wrong, added, removed]
