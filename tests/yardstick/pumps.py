"""Pumps that fall ill and recover by chance, and what their sensors send.

Numbers are multiples of a quarter, so that a sum is the same in whatever order it is added up.
"""

from script import Record, Script

FAULTS = ["heat", "oil", "shake", "drain", "flow", "load", "trip"]
OUTAGES = ["no heartbeat", "dark"]


class Pump:
    def __init__(self, script: Script, name: str, model: str) -> None:
        self.script = script
        self.name = name
        self.model = model
        self.faults: set[str] = set()
        self.level = 100.0
        self.hours = 4000.0
        self.rises_since_dip = 0
        self.cycles = 601
        self.retractable: list[str] = []

    def between(self, low: float, high: float) -> float:
        number = self.script.chance.randint(int(4 * low), int(4 * high)) / 4
        return int(number) if number.is_integer() else number

    def drift(self) -> None:
        for fault in FAULTS + OUTAGES:
            if fault in self.faults and self.script.sometimes(0.3):
                self.faults.remove(fault)
            elif self.script.sometimes(0.02 if fault in OUTAGES else 0.06):
                self.faults.add(fault)

    def report(self, noisy: bool) -> None:
        """A pump that is not noisy sends every value, and none that is unknown."""
        if "dark" in self.faults:
            return
        self.read_process(noisy)
        self.read_supply()
        if "no heartbeat" not in self.faults:
            self.advance_meters()

    def read_process(self, noisy: bool) -> None:
        script = self.script
        self.level = self.level - self.between(11, 15) if "drain" in self.faults else self.between(98, 102)
        values: Record = {
            "temperature": self.between(101, 130) if "heat" in self.faults else self.between(60, 89),
            "oil_pressure": self.between(1, 1.75) if "oil" in self.faults else self.between(2.5, 4),
            "speed": self.between(1410, 1500),
            "vibration": self.between(8, 11) if "shake" in self.faults else self.between(2, 3.5),
            "level": self.level,
            "flow": self.between(0, 4) if "flow" in self.faults else self.between(5, 20),
        }
        fields: Record = {"model": self.model, "values": self.disturbed(values) if noisy else values}
        if script.sometimes(0.2):
            fields["id"] = script.new_id("reading")
            self.retractable.append(fields["id"])
        script.observe(self.name, **fields)
        if noisy and script.sometimes(0.05):
            script.add({"asset": self.name, "at": script.now.isoformat(), "values": {"speed": 500}})

    def disturbed(self, values: Record) -> Record:
        odd: list[Record] = [
            {"temperature": {"value": values["temperature"] * 1.8 + 32.1, "unit": "degF"}},
            {"temperature": self.script.chance.choice([100, 90, 115, None, -200, "ERR", 999, "104.5"])},
            {"temperature": {"value": 3, "unit": "bar"}},
            {"oil_pressure": {"value": values["oil_pressure"] * 100 + 1, "unit": "kPa"}},
            {"vibration": None, "serial": 9007199254740993, "note": 'a "quoted" 🔧'},
            {"Shaft Angle": -0.0, "trace": 1.25e-7, "ratio": self.script.chance.random()},
        ]
        if self.script.sometimes(0.4):
            values = values | self.script.chance.choice(odd)
        kept = {"level"} | {name for name in values if self.script.sometimes(0.5 if name == "flow" else 0.9)}
        return {name: value for name, value in values.items() if name in kept}

    def read_supply(self) -> None:
        """These always come together and are never retracted, because later releases keep a setting or a
        flag through a repair if it was last sent before the fault began."""
        tripped = "trip" in self.faults
        self.script.read(
            self.name,
            volts=self.between(220, 240),
            amps=self.between(15, 20) if "load" in self.faults else self.between(5, 10),
            mode=self.script.chance.choice(["trip", "007"] if tripped else ["auto", "7"]),
            running=not tripped,
        )

    def advance_meters(self) -> None:
        """Later releases judge other falls anew: two zeros, a peak that is taken back, a wrap to zero."""
        script = self.script
        self.rises_since_dip += 1
        if self.hours > 1000 and self.rises_since_dip > 2 and script.sometimes(0.1):
            self.rises_since_dip = 0
            if script.sometimes(0.3):
                self.hours = 10
                script.read(self.name, hours=self.hours)
            else:
                self.retractable.append(script.new_id("dip"))
                script.observe(self.name, id=self.retractable[-1], values={"hours": 0})
        self.hours += self.between(2, 9)
        # An odd count never wraps to zero.
        self.cycles = (self.cycles + 2 * script.chance.randint(20, 60)) % 1000
        self.read_meters()

    def read_meters(self) -> None:
        self.script.read(self.name, heartbeat=1, hours=self.hours, cycles=self.cycles)
