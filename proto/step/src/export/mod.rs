//! Records as instances of the AP239 edition 2 ARM.
//!
//! A record gets its number when it is first referred to, and is written later. So an export holds
//! all that its records refer to, and no chain of references deepens the stack. It also holds a composite's
//! members, a state's ascriptions, a request's orders and a message's envelopes.

/// Writes an instance under a new number, and gives the number.
macro_rules! add {
    ($export:expr, $name:expr, $($param:expr),+) => {{
        let (mut params, number) = ([$($crate::p21::Param::from($param)),+], $export.fresh());
        $export.write(number, $name, &mut params);
        number
    }};
}

/// Writes an instance under the number that was kept for it.
macro_rules! put {
    ($export:expr, $number:expr, $name:expr, $($param:expr),+) => {{
        let mut params = [$($crate::p21::Param::from($param)),+];
        $export.write($number, $name, &mut params);
    }};
}

/// Like `add!`, for an instance that many records may refer to.
macro_rules! share {
    ($export:expr, $name:expr, $($param:expr),+) => {{
        let mut params = [$($crate::p21::Param::from($param)),+];
        $export.shared($name, &mut params)
    }};
}

mod assets;
mod conditions;
mod messages;
mod notes;
mod observations;
mod parties;
mod relationships;
mod scope;
mod selects;
mod states;
mod work;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::io::Write;

pub use scope::Scope;
use techlog_domain::query::Reader;
use techlog_domain::records::ascription::Ascription;
use techlog_domain::records::relationship::{Graph, Relationship};
use techlog_domain::records::state::MESSAGE_STATE_PREFIX;
use techlog_domain::store::StoredRecord;
use techlog_domain::{Code, Id, Kind, Record, Ref, Refusal};

use crate::p21::{Param, StepHeader, StepWriter};
use crate::{long_texts, words};

/// Every export says this in its header.
pub const NOT_CARRIED: [&str; 6] = [
    "rules, episodes, shelves and rejections, and a request's count of episodes and its flags",
    "photos, and a request's reminders",
    "a member's link to a composite that late data took it out of",
    "the log: positions, when and by whom each record was entered, and whether a reading came late",
    "whether a request notifies, and the retries still due for an envelope",
    "the ids of the states that a message's statuses make, and whatever is said of those states",
];

/// Beyond this many, shared instances are forgotten and written anew.
const SHARED_INSTANCES: usize = 50_000;
const SHARED_TEXT_BYTES: usize = 256;

#[derive(Clone, Copy, PartialEq)]
struct Number(u64);

impl From<Number> for Param {
    fn from(number: Number) -> Param {
        Param::Ref(number.0)
    }
}

impl From<&Id> for Param {
    fn from(id: &Id) -> Param {
        id.as_str().into()
    }
}

struct Export<'a> {
    reader: &'a Reader<'a>,
    writer: StepWriter<&'a mut dyn Write>,
    last: u64,
    numbers: BTreeMap<Ref, Number>,
    /// By condition and name.
    parameters: HashMap<(Id, Id), Number>,
    unwritten: VecDeque<(Ref, Number)>,
    shared: HashMap<Vec<u8>, Number>,
    /// The instances for names that have no person record, such as that of a comment's sender.
    unrecorded_people: HashMap<Id, Number>,
    view_context: Option<Number>,
}

/// Writes what the reader may see of the scope, with all that it refers to.
pub fn export(reader: &Reader, site: &str, scope: &Scope, out: &mut dyn Write) -> Result<(), Refusal> {
    let left_out = NOT_CARRIED.iter().map(|what| format!("Not carried: {what}"));
    let header = StepHeader {
        description: std::iter::once("AP239 edition 2 ARM".into()).chain(left_out).collect(),
        name: site.into(),
        time_stamp: reader.now().utc().format("%Y-%m-%dT%H:%M:%SZ").to_string(),
        system: format!("{} {}", words::SYSTEM, env!("CARGO_PKG_VERSION")),
        schemas: vec![words::SCHEMA.into()],
    };
    let mut export = Export {
        reader,
        writer: StepWriter::start(out, &header),
        last: 0,
        numbers: BTreeMap::new(),
        parameters: HashMap::new(),
        unwritten: VecDeque::new(),
        shared: HashMap::new(),
        unrecorded_people: HashMap::new(),
        view_context: None,
    };
    export.cover(scope)?;
    let failed = |error| Code::Unavailable.because(format!("the export could not be written: {error}"));
    export.writer.finish().map_err(failed)
}

impl Export<'_> {
    fn fresh(&mut self) -> Number {
        self.last += 1;
        Number(self.last)
    }

    fn write(&mut self, number: Number, name: &str, params: &mut [Param]) {
        for param in &mut *params {
            param.each_text(&mut |text| self.cut_to_fit(text));
        }
        self.writer.instance(number.0, name, params);
    }

    /// Leaves the first piece of a long text, and writes the others.
    fn cut_to_fit(&mut self, text: &mut Param) {
        let Some((head, mut rest)) = text.text().and_then(long_texts::cut) else { return };
        let mut number = self.fresh();
        let first = long_texts::marked(head, number.0);
        loop {
            let next = long_texts::cut(rest).map(|(head, rest)| (head, rest, self.fresh()));
            let piece = next.map_or_else(|| rest.into(), |(head, _, next)| long_texts::marked(head, next.0));
            let params = [&*long_texts::piece_id(number.0), &piece, words::CONTINUED].map(Param::from);
            self.writer.instance(number.0, "CLASS", &params);
            let Some((_, further, next)) = next else { break };
            (rest, number) = (further, next);
        }
        *text = Param::Text(first);
    }

    fn shared(&mut self, name: &str, params: &mut [Param]) -> Number {
        let key = postcard::to_stdvec(&(name, &*params)).ok().filter(|key| key.len() <= SHARED_TEXT_BYTES);
        if let Some(number) = key.as_ref().and_then(|key| self.shared.get(key)) {
            return *number;
        }
        if self.shared.len() == SHARED_INSTANCES {
            self.shared.clear();
        }
        let number = self.fresh();
        self.write(number, name, params);
        self.shared.extend(key.map(|key| (key, number)));
        number
    }

    fn can_carry(&self, item: &Ref) -> bool {
        let view = self.reader.view();
        let needed = match item.kind {
            Kind::Rule | Kind::Episode | Kind::Shelf | Kind::Rejection | Kind::Photo => None,
            Kind::State if item.id.starts_with(MESSAGE_STATE_PREFIX) => None,
            Kind::Ascription => view.record::<Ascription>(&item.id).map(|record| record.sources()),
            Kind::Relationship => view
                .record(&item.id)
                .filter(|link| !self.has_left(link))
                .map(|link: Relationship| link.sources()),
            _ => view.exists(item).then(Vec::new),
        };
        needed.is_some_and(|needed| self.reader.allows(item) && needed.iter().all(|end| self.can_carry(end)))
    }

    /// Whether a revision took the member out of its composite. In a file, the link would put it back.
    fn has_left(&self, link: &Relationship) -> bool {
        let view = self.reader.view();
        link.edges().into_iter().any(|(graph, composite, member)| {
            graph == Graph::Composition
                && !view.has_edge(graph, composite, member)
                && view.retraction(member).is_none()
        })
    }

    /// Takes the record into the export, if it can be there.
    fn refer(&mut self, item: &Ref) -> Option<Number> {
        if !self.numbers.contains_key(item) && self.can_carry(item) {
            for item in self.diagnosis(item).unwrap_or_else(|| vec![item.clone()]) {
                let number = self.fresh();
                self.numbers.insert(item.clone(), number);
                self.unwritten.push_back((item, number));
            }
        }
        self.numbers.get(item).copied()
    }

    /// All ascriptions of an ascription's state, as they were entered: of two at one time, the later stands.
    fn diagnosis(&self, item: &Ref) -> Option<Vec<Ref>> {
        let view = self.reader.view();
        let Ascription { state, .. } = (item.kind == Kind::Ascription).then(|| view.record(&item.id))??;
        let all =
            view.about::<Ascription>(&Kind::State.with(&state)).map(|one| Kind::Ascription.with(&one.id));
        let mut all: Vec<Ref> = all.filter(|one| self.can_carry(one)).collect();
        all.sort_by_cached_key(|one| view.stamp(one).map(|stamp| stamp.position));
        Some(all)
    }

    fn refer_to(&mut self, kind: Kind, id: Option<&Id>) -> Option<Number> {
        self.refer(&kind.with(id?))
    }

    fn refer_to_all(&mut self, kind: Kind, ids: &[Id]) -> Vec<Number> {
        ids.iter().filter_map(|id| self.refer(&kind.with(id))).collect()
    }

    fn write_all_referred_to(&mut self) {
        while let Some((item, number)) = self.unwritten.pop_front() {
            self.record(&item, number);
            self.notes(&item, number);
        }
    }

    fn record(&mut self, item: &Ref, number: Number) {
        let (view, id, unset) = (self.reader.view(), &item.id, || Param::Unset);
        match item.kind {
            Kind::Asset => self.with(id, number, Self::asset),
            Kind::Model => self.model(id, number),
            Kind::Person => put!(self, number, "PERSON", id, unset(), unset(), unset(), unset()),
            Kind::Organisation => put!(self, number, "ORGANIZATION", id, id),
            Kind::Document => put!(self, number, "DOCUMENT", id, id, unset()),
            Kind::Resource => put!(self, number, "RESOURCE_ITEM", id, unset()),
            Kind::Project => {
                let nobody = Param::List(Vec::new());
                put!(self, number, "PROJECT", id, id, unset(), nobody, unset(), unset(), unset(), unset());
            }
            Kind::Observation => {
                view.observation(id).into_iter().for_each(|row| self.observation(row, id, number))
            }
            Kind::Relationship => self.with(id, number, Self::relationship),
            Kind::Consequence => self.with(id, number, Self::consequence),
            Kind::StateType => self.with(id, number, Self::state_type),
            Kind::State => self.with(id, number, Self::state),
            Kind::Ascription => self.with(id, number, Self::ascription),
            Kind::Condition => self.with(id, number, Self::condition),
            Kind::Evaluation => self.with(id, number, Self::evaluation),
            Kind::Message => self.with(id, number, Self::message),
            Kind::Envelope => self.with(id, number, Self::envelope),
            Kind::Request => self.with(id, number, Self::request),
            Kind::Order => self.with(id, number, Self::order),
            Kind::Activity => self.with(id, number, Self::activity),
            Kind::Rule | Kind::Episode | Kind::Shelf | Kind::Rejection | Kind::Photo => {}
        }
    }

    fn with<R: StoredRecord>(&mut self, id: &Id, number: Number, write: fn(&mut Self, R, Number)) {
        if let Some(record) = self.reader.view().record(id) {
            write(self, record, number);
        }
    }

    /// Takes in the records of one kind that are about `item`.
    fn follow<R: StoredRecord>(&mut self, item: &Ref) {
        for record in self.reader.view().about::<R>(item) {
            self.refer(&R::KIND.with(record.id()));
        }
    }
}
