"""Writes a seeded history in time order: rounds of readings, with people's work between them."""

from datetime import timedelta

import drills
import mistakes
import paperwork
import rule_files
from pumps import FAULTS, Pump
from script import History, Record, RuleEdit, Script

# The pump whose faults are under way at the middle of the history, where the upgrade comes.
CARRIED = "P-2"


class Plant:
    def __init__(self, script: Script, rounds: int, live: bool) -> None:
        self.script = script
        self.rounds = rounds
        self.middle = rounds // 2
        self.live = live
        self.pumps = [Pump(script, name, model) for name, model in rule_files.PUMPS.items()]
        self.edits = rule_files.edits(script.history.rules)
        self.shelves: dict[str, Record] = {}

    def write(self) -> History:
        script = self.script
        for number in range(self.rounds):
            if number == self.middle:
                script.mark_midway()
            self.read_sensors(number)
            self.do_work(number)
            script.pass_time(minutes=4)
        drills.use_edited_rules(script)
        mistakes.send_again(script, 60)
        drills.run_out_timers(script)
        drills.fall_due_by_calendar(script, self.live)
        script.send()
        return script.history

    def staged_faults(self, pump: Pump, number: int) -> set[str] | None:
        """Faults that are not left to chance, so that every rule fires with every seed."""
        if number < 3:
            return set()
        if pump.name == "P-1" and number < 14:
            return set(FAULTS) if number < 9 else {"dark"}
        if pump.name == CARRIED and abs(number - self.middle) <= 5:
            return {"heat", "oil"} if number >= self.middle - 1 else {"heat"}
        return None

    def read_sensors(self, number: int) -> None:
        script = self.script
        for pump in self.pumps:
            staged = self.staged_faults(pump, number)
            if staged is None:
                pump.drift()
            else:
                pump.faults = staged
            pump.report(noisy=staged is None)
        if number == 0 and not self.live:
            # A backtest refuses rules whose metrics never came, and it is asked after every few rounds.
            script.read("weather", humidity=50, code=0)
        if number == 1 or script.sometimes(0.1):
            script.send_singly()
        elif script.sometimes(0.6):
            script.send("inbox" if script.sometimes(0.2) else None)

    def do_work(self, number: int) -> None:
        script = self.script
        free = [pump for pump in self.pumps if self.staged_faults(pump, number) is None]
        if number == 0:
            paperwork.define_states(script)
        if number in (self.middle - 7, self.middle + 6):
            paperwork.overhaul(script, "P-1")
            mistakes.blunder(script, "007")
            drills.repair_twice(script)
            drills.retract_evidence(script)
            drills.hold_back(script)
        if self.live and abs(number - self.middle + 0.5) < len(self.edits) / 2:
            script.take(RuleEdit(self.edits[number - self.middle + len(self.edits) // 2]))
        if free:
            self.attend(script.chance.choice(free))
        if free and number % 4 == 3:
            self.move_requests(free)
        mistakes.send_again(script, script.chance.randint(0, 2))

    def attend(self, pump: Pump) -> None:
        script = self.script
        if script.sometimes(0.4):
            classes = script.chance.sample(["leak", "noise", "smell"], script.chance.randint(0, 2))
            description = script.chance.choice(["A slow DRIP", "Rattles", "Looks well"])
            pump.retractable.append(script.new_id("R"))
            script.observe(pump.name, id=pump.retractable[-1], classes=classes, description=description)
        if pump.retractable and script.sometimes(0.3):
            script.give_now("observation.retract", id=pump.retractable.pop())
        if script.sometimes(0.15):
            self.hold(pump)

    def hold(self, pump: Pump) -> None:
        """Only a backtest has holds that end by the clock. A live site's clock is long past their ends."""
        script = self.script
        until = (script.now + timedelta(minutes=script.chance.randint(10, 40))).isoformat()
        scope = script.chance.choice([{"asset": pump.name}, {"asset": pump.name, "rule": "shaking"}])
        if pump.name in self.shelves:
            script.give_now("rule.unshelve", **self.shelves.pop(pump.name))
        elif self.live:
            self.shelves[pump.name] = scope
            script.give_now("rule.shelve", until=drills.NEVER, reason="On trial", **scope)
        elif script.sometimes(0.5):
            script.give("rule.shelve", until=until, reason="On trial", **scope)
        else:
            script.give_now("state.observe", asset=pump.name, state_type="in-workshop", until=until)

    def move_requests(self, free: list[Pump]) -> None:
        script = self.script
        pumps = {pump.name: pump for pump in free}
        for request in script.unfinished(lambda request: request["asset"] in [*pumps, None]):
            move = script.chance.choice(["complete"] * 4 + ["accept", "order", "reject", "cancel", "", ""])
            if move == "order":
                script.give_now("order.issue", requests=[request["id"]])
            elif move:
                script.give_now(f"request.{move}", id=request["id"])
            # Later releases count use and silence from the completion, and 0.1.0 from the next value. The
            # two agree when the meters are read again at once, unchanged.
            if move == "complete" and request["asset"]:
                pumps[request["asset"]].read_meters()
