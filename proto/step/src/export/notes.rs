//! What any record can have: an id, times, classes, approvals, parties, assignments and security.

use chrono::{Datelike, NaiveDate, Timelike};
use serde::Serialize;
use serde_json::{Value, json};
use techlog_domain::records::annotation::{Approval, Assignment, DateInRole, Note, PartyInRole};
use techlog_domain::records::named::Party;
use techlog_domain::records::observation::Row;
use techlog_domain::{Id, Kind, Ref, Time};

use super::{Export, Number, selects};
use crate::p21::Param::{self, Unset};
use crate::words;

impl Export<'_> {
    /// Gives a field that the standard has no place for, unless it is empty.
    pub(super) fn field(&mut self, of: Number, name: &str, value: impl Serialize) {
        let value = json!(value);
        if ![Value::Null, json!(false), json!([])].contains(&value) {
            self.exact_field(of, name, value);
        }
    }

    /// Gives a field that the standard's attributes tell only roughly, even if it is empty.
    pub(super) fn exact_field(&mut self, of: Number, name: &str, value: impl Serialize) {
        let class = match json!(value) {
            Value::String(text) => share!(self, "CLASS", &*text, name, Unset),
            other => share!(self, "CLASS", &*other.to_string(), name, words::JSON),
        };
        add!(self, "CLASSIFICATION_ASSIGNMENT", class, vec![of], &*format!("{}{name}", words::FIELD));
    }

    pub(super) fn identify(&mut self, of: Number, id: &Id) {
        add!(self, "IDENTIFICATION_ASSIGNMENT", id, words::ID, Unset, vec![of]);
    }

    pub(super) fn classify(&mut self, of: Number, classes: &[Id], role: Option<&str>) {
        for id in classes {
            let class = match id.rsplit_once(['#', '/']).filter(|_| id.contains("://")) {
                Some((library, name)) => {
                    let library = share!(self, "EXTERNAL_CLASS_LIBRARY", library, Unset);
                    share!(self, "EXTERNAL_CLASS", id, name, Unset, library)
                }
                None => share!(self, "CLASS", id, id, Unset),
            };
            add!(self, "CLASSIFICATION_ASSIGNMENT", class, vec![of], role);
        }
    }

    fn day(&mut self, day: NaiveDate) -> Number {
        let [month, of_month] = [day.month(), day.day()].map(|part| Param::Integer(part.into()));
        share!(self, "CALENDAR_DATE", Param::Integer(day.year().into()), month, of_month)
    }

    fn moment(&mut self, time: Time) -> Number {
        let utc = time.utc();
        let [hour, minute] = [utc.hour(), utc.minute()].map(|part| Param::Integer(part.into()));
        let second = Param::Real(time.micros().rem_euclid(60_000_000) as f64 / 1e6);
        let zone = share!(self, "TIME_OFFSET", Param::Integer(0), Unset, Param::word("EXACT"));
        let clock = share!(self, "LOCAL_TIME", hour, minute, second, zone);
        share!(self, "DATE_TIME", self.day(utc.date_naive()), clock)
    }

    pub(super) fn time(&mut self, of: Number, role: &str, time: impl Into<Option<Time>>) {
        if let Some(time) = time.into() {
            add!(self, "DATE_OR_DATE_TIME_ASSIGNMENT", self.moment(time), role, vec![of]);
        }
    }

    /// Marks an instance as only for other tools. An import skips it, since it repeats a `techlog:` field or
    /// tells of something that is not exported.
    pub(super) fn restated(&mut self, instance: Number) -> Number {
        let class = share!(self, "CLASS", "restated", "restated", Unset);
        add!(self, "CLASSIFICATION_ASSIGNMENT", class, vec![instance], words::RESTATED);
        instance
    }

    pub(super) fn describe(&mut self, of: Number, text: &str) -> Number {
        add!(self, "DESCRIPTION_TEXT_ASSIGNMENT", add!(self, "DESCRIPTION_TEXT", text), vec![of])
    }

    pub(super) fn restate_text(&mut self, of: Number, text: &str) {
        let description = self.describe(of, text);
        self.restated(description);
    }

    /// Gives a text as a field, and as a description for other tools.
    pub(super) fn text_field(&mut self, of: Number, name: &str, text: Option<&str>) {
        self.field(of, name, text);
        text.into_iter().for_each(|text| self.restate_text(of, text));
    }

    pub(super) fn withdrawal(&mut self, of: Number, is_withdrawn: bool) {
        if is_withdrawn {
            self.classify(of, &[words::WITHDRAWN.into()], Some(words::STATUS));
        }
    }

    pub(super) fn notes(&mut self, item: &Ref, of: Number) {
        let (mut approvals, mut dates, mut parties, mut assignments) = (vec![], vec![], vec![], vec![]);
        for note in self.reader.view().notes(item) {
            match note {
                Note::Class(class) => self.classify(of, &[class], Some(words::ADDED)),
                Note::Approval(approval) => approvals.push(approval),
                Note::Date(date) => dates.push(date),
                Note::Party(party) => parties.push(party),
                Note::Assignment(to) => assignments.extend(self.is_named(&to.item).then_some(to)),
            }
        }
        self.each((item, of), "approvals", &approvals, Self::approval);
        self.each((item, of), "dates", &dates, Self::date);
        self.each((item, of), "parties", &parties, Self::party_in_role);
        self.each((item, of), "assignments", &assignments, Self::assignment);
        if item.kind == Kind::Observation && !assignments.is_empty() {
            self.exact_subjects(&item.id, of);
        }
        // The first observer in a file is read as the observation's own.
        if parties.iter().any(|party| party.role.eq_ignore_ascii_case(words::OBSERVER))
            && self.lacks_observer(item)
        {
            self.exact_field(of, "observer", Value::Null);
        }
        self.security(item, of);
    }

    fn lacks_observer(&self, item: &Ref) -> bool {
        let row =
            (item.kind == Kind::Observation).then(|| self.reader.view().observation(&item.id)).flatten();
        row.is_some_and(|row| row.observation.details.is_none_or(|details| details.observer.is_none()))
    }

    /// Whether the export may refer to the item. Rules and episodes are referred to by id, but are not exported.
    fn is_named(&mut self, item: &Ref) -> bool {
        self.refer(item).is_some() || item.kind != Kind::State && self.reader.allows(item)
    }

    /// Writes each note in the standard's form. If `write` returns `None` for any, that form has lost
    /// something, and the whole list is written as a field too.
    fn each<N: Serialize>(
        &mut self,
        (item, of): (&Ref, Number),
        name: &str,
        notes: &[N],
        write: fn(&mut Self, &Ref, Number, &N) -> Option<Number>,
    ) {
        if notes.iter().filter_map(|note| write(self, item, of, note)).count() < notes.len() {
            self.field(of, name, notes);
        }
    }

    fn approval(&mut self, record: &Ref, of: Number, note: &Approval) -> Option<Number> {
        if !self.takes_approvals(record) {
            return None;
        }
        let approver = self.party(&note.approver);
        let written = self.approval_instances(of, &note.status, note.purpose.as_deref(), note.at, approver);
        written.first().copied().filter(|_| approver.is_some() || note.approver == Party::default())
    }

    /// Gives those that attach the approval: its assignment, and its approver if it has one.
    pub(super) fn approval_instances(
        &mut self,
        of: Number,
        status: &str,
        purpose: Option<&str>,
        at: Time,
        approver: Option<Number>,
    ) -> Vec<Number> {
        let (status, at) = (share!(self, "APPROVAL_STATUS", status), self.moment(at));
        let approval = add!(self, "APPROVAL", status, purpose.unwrap_or_default(), Unset, at);
        let assignment = add!(self, "APPROVAL_ASSIGNMENT", approval, vec![of], Unset);
        let given =
            approver.map(|party| add!(self, "APPROVING_PERSON_ORGANIZATION", party, at, approval, Unset));
        [assignment].into_iter().chain(given).collect()
    }

    fn date(&mut self, record: &Ref, of: Number, note: &DateInRole) -> Option<Number> {
        let is_own = words::own_times(record.kind).iter().any(|role| note.role.eq_ignore_ascii_case(role));
        if record.kind == Kind::Organisation || !self.takes_dates_and_parties(record) || is_own {
            return None;
        }
        let date = match note.date.parse() {
            Ok(day) => self.day(day),
            Err(_) => self.moment(note.date.parse().ok()?),
        };
        Some(add!(self, "DATE_OR_DATE_TIME_ASSIGNMENT", date, &note.role, vec![of]))
    }

    fn party_in_role(&mut self, record: &Ref, of: Number, note: &PartyInRole) -> Option<Number> {
        let party = Party { person: note.person.clone(), organisation: note.organisation.clone() };
        match record.kind {
            Kind::Person => {
                let employer = party.person.is_none().then(|| self.party(&party))??;
                Some(add!(self, "PERSON_IN_ORGANIZATION", of, employer, &note.role))
            }
            // It would be read back as the request's assignee.
            Kind::Request if note.role.eq_ignore_ascii_case(words::ASSIGNEE) => None,
            _ if !self.takes_dates_and_parties(record) => None,
            _ => self.involve(of, &note.role, &party),
        }
    }

    fn assignment(&mut self, record: &Ref, of: Number, to: &Assignment) -> Option<Number> {
        let (assignment, exact) = match record.kind {
            Kind::StateType if to.item.kind == Kind::Condition => {
                let plain = to.role.as_str() == words::CRITERION && to.description.is_none();
                (add!(self, "CONDITION_ASSIGNMENT", self.refer(&to.item)?, of), plain)
            }
            Kind::StateType => {
                let item = self.select_party(selects::IN_STATE, &to.item)?;
                let role = share!(self, "STATE_DEFINITION_ROLE", &to.role, to.description.as_deref());
                (add!(self, "APPLIED_STATE_DEFINITION_ASSIGNMENT", of, item, role), true)
            }
            Kind::Evaluation => {
                let item = self.select(selects::EVALUATED, &to.item)?;
                let plain = to.role.as_str() == words::SUBJECT && to.description.is_none();
                (add!(self, "CONDITION_EVALUATION_ASSIGNMENT", of, item), plain)
            }
            // The standard does not tell a later assignment from one that came with the observation.
            _ => {
                add!(self, "OBSERVATION_ASSIGNMENT", of, self.refer(&to.item)?, &to.role);
                return None;
            }
        };
        self.classify(assignment, &to.classes, None);
        exact.then_some(assignment)
    }

    /// Writes the level in force, since the source of an inherited one may not be exported. It comes back as
    /// the record's own.
    fn security(&mut self, item: &Ref, of: Number) {
        let Some(level) = self.reader.security(item) else { return };
        if selects::SECURED.contains(&item.kind) {
            let classification = share!(self, "SECURITY_CLASSIFICATION", &level, Unset);
            add!(self, "SECURITY_CLASSIFICATION_ASSIGNMENT", classification, vec![of]);
        } else if !self.has_level_anyway(item, &level) {
            self.field(of, "level", level);
        }
    }

    fn has_level_anyway(&self, item: &Ref, level: &Id) -> bool {
        let row =
            (item.kind == Kind::Observation).then(|| self.reader.view().observation(&item.id)).flatten();
        row.is_some_and(|Row { observation, .. }| {
            let inherited = observation.subject().and_then(|subject| self.reader.security(&subject));
            [inherited, observation.details.and_then(|details| details.security)]
                .contains(&Some(level.clone()))
        })
    }
}
