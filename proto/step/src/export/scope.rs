//! Which records an export starts from.

use techlog_domain::query::Filter;
use techlog_domain::records::activity::Activity;
use techlog_domain::records::ascription::Ascription;
use techlog_domain::records::asset::Asset;
use techlog_domain::records::condition::Condition;
use techlog_domain::records::consequence::Consequence;
use techlog_domain::records::evaluation::Evaluation;
use techlog_domain::records::message::Message;
use techlog_domain::records::named::{Document, Organisation, Person, Project, Resource};
use techlog_domain::records::observation::Row;
use techlog_domain::records::order::WorkOrder;
use techlog_domain::records::property::Model;
use techlog_domain::records::relationship::Relationship;
use techlog_domain::records::request::Request;
use techlog_domain::records::state::State;
use techlog_domain::records::state_type::StateType;
use techlog_domain::store::StoredRecord;
use techlog_domain::{Id, Kind, Ref, Refusal, When};

use super::Export;

pub enum Scope {
    /// With nothing set, the whole site.
    Records {
        asset: Option<Id>,
        from: Option<When>,
        to: Option<When>,
    },
    Message(Id),
}

impl Export<'_> {
    pub(super) fn cover(&mut self, scope: &Scope) -> Result<(), Refusal> {
        match scope {
            Scope::Message(id) => self.take(&Kind::Message.with(id))?,
            Scope::Records { asset: None, from: None, to: None } => return self.whole_site(),
            Scope::Records { asset, from, to } => {
                asset.iter().try_for_each(|id| self.take(&Kind::Asset.with(id)))?;
                self.timed(&Filter { asset: asset.clone(), from: *from, to: *to, ..Filter::default() })?;
            }
        }
        // A link belongs to a part of the site when all of its ends do.
        for item in self.numbers.keys().cloned().collect::<Vec<_>>() {
            self.take_links::<Consequence>(&item);
            self.take_links::<Relationship>(&item);
        }
        self.write_all_referred_to();
        Ok(())
    }

    fn whole_site(&mut self) -> Result<(), Refusal> {
        let all = Filter::default();
        let untimed = [
            Self::take_each::<Model>,
            Self::take_each::<Asset>,
            Self::take_each::<Organisation>,
            Self::take_each::<Person>,
            Self::take_each::<Document>,
            Self::take_each::<Project>,
            Self::take_each::<Resource>,
            Self::take_each::<StateType>,
            Self::take_each::<Condition>,
            Self::take_each::<Consequence>,
            Self::take_each::<Ascription>,
            Self::take_each::<Relationship>,
        ];
        untimed.into_iter().try_for_each(|take| take(self, &all))?;
        self.timed(&all)
    }

    fn timed(&mut self, filter: &Filter) -> Result<(), Refusal> {
        self.take_each::<Request>(filter)?;
        self.take_each::<WorkOrder>(filter)?;
        self.take_each::<Activity>(filter)?;
        // Lists leave out what was withdrawn, but a site that imported it before must learn of that.
        for filter in [filter, &Filter { status: Some("withdrawn".into()), ..filter.clone() }] {
            self.take_each::<State>(filter)?;
            self.take_each::<Evaluation>(filter)?;
        }
        self.take_each::<Message>(filter)?;
        // Last, so that a reading which nothing has referred to need not be remembered.
        let reader = self.reader;
        for rows in filter.clone().pages(|filter| reader.observations(filter)) {
            rows?.into_iter().for_each(|row| self.take_row(row));
        }
        Ok(())
    }

    fn take(&mut self, item: &Ref) -> Result<(), Refusal> {
        self.refer(item).ok_or_else(|| Refusal::not_found(item))?;
        self.write_all_referred_to();
        Ok(())
    }

    fn take_each<R: StoredRecord>(&mut self, filter: &Filter) -> Result<(), Refusal> {
        let reader = self.reader;
        for records in filter.clone().pages(|filter| reader.page::<R>(filter)) {
            for record in records? {
                self.refer(&R::KIND.with(record.id()));
                self.write_all_referred_to();
            }
        }
        Ok(())
    }

    fn take_row(&mut self, row: Row) {
        let item = Kind::Observation.with(&row.observation.id());
        let plain = row.observation.details.is_none() && row.observation.own_id.is_none();
        if plain && !self.numbers.contains_key(&item) && !self.reader.view().is_annotated(&item) {
            let number = self.fresh();
            self.observation(row, &item.id, number);
        } else {
            self.refer(&item);
        }
        self.write_all_referred_to();
    }

    fn take_links<R: StoredRecord>(&mut self, item: &Ref) {
        for link in self.reader.view().about::<R>(item) {
            if link.sources().iter().all(|end| self.numbers.contains_key(end)) {
                self.refer(&R::KIND.with(link.id()));
            }
        }
    }
}
