//! Sends old work orders: each as it stands, then what has become of those that the site knew, then the services.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use techlog_domain::records::request::{CompleteRequest, CreditRequest, MoveRequest};
use techlog_domain::{Command, Status, Time};
use techlog_table::OldOrder;

use crate::{
    Batches, Counts, Handling, ImportReporter, ImportTarget, KnownAssets, old_work_checks, reported,
};

struct OrderSender<'a, T, R> {
    target: &'a T,
    reporter: &'a R,
    /// By line. An order is a duplicate only if all its commands were.
    statuses: BTreeMap<u64, Status>,
}

pub fn send<T: ImportTarget>(
    target: &T,
    orders: Vec<OldOrder>,
    reporter: &impl ImportReporter,
) -> (Counts, Result<(), T::Error>) {
    let (mut sender, mut counts) =
        (OrderSender { target, reporter, statuses: BTreeMap::new() }, Counts::default());
    let sent = sender.send_all(orders);
    sender.statuses.into_values().for_each(|status| counts.add(status));
    (counts, sent)
}

impl<T: ImportTarget, R: ImportReporter> OrderSender<'_, T, R> {
    fn send_all(&mut self, mut orders: Vec<OldOrder>) -> Result<(), T::Error> {
        // Asked afresh, since the orders must not be sent if the site's assets cannot be read.
        let known = KnownAssets::read(self.target)?;
        for asset in orders.iter_mut().filter_map(|order| order.request.asset.as_mut()) {
            *asset = known.of_order(asset);
        }
        self.send(&orders, "importing", |order, _| {
            Some(Command::RaiseRequest(order.request.clone().into()))
        })?;
        self.send(&orders, "updating", |order, status| {
            finishing(order).filter(|_| status == Some(Status::Duplicate))
        })?;
        // The latest services are credited first. Otherwise the rule would count from an earlier one, and
        // raise a service that is not due.
        orders.sort_by_key(|order| Reverse(order.completed_at.unwrap_or(Time::MAX)));
        self.send(&orders, "crediting", |order, status| {
            let (id, rule) = order.request.id.clone().zip(order.service.clone())?;
            (status != Some(Status::Refused))
                .then(|| Command::CreditRequest(CreditRequest { id, rule }.into()))
        })?;
        let is_duplicate = |order: &&OldOrder| self.statuses.get(&order.line) == Some(&Status::Duplicate);
        old_work_checks::note_changes(
            self.target,
            self.reporter,
            &Vec::from_iter(orders.iter().filter(is_duplicate)),
        )?;
        old_work_checks::note_unfinished_services(self.target, self.reporter, &orders)
    }

    fn send(
        &mut self,
        orders: &[OldOrder],
        doing: &'static str,
        command: impl Fn(&OldOrder, Option<Status>) -> Option<Command>,
    ) -> Result<(), T::Error> {
        let before = self.statuses.clone();
        let mut batches = Batches::new(self.target, Handling::ALREADY_JUDGED, |line, receipt| {
            receipt.error.iter().for_each(|refusal| self.reporter.refused(line, refusal));
            let status = self.statuses.entry(line).or_insert(receipt.status);
            *status = if receipt.status == Status::Duplicate { *status } else { receipt.status };
            Ok(())
        });
        for order in reported(self.reporter, (doing, orders.len() as u64), orders) {
            if let Some(command) = command(order, before.get(&order.line).copied()) {
                batches.push(order.line, Ok(command.into()))?;
            }
        }
        batches.send()
    }
}

/// The command that finishes a request, since its order may still have been open at the last import.
fn finishing(OldOrder { request, completed_at, .. }: &OldOrder) -> Option<Command> {
    let (id, at, failure_code) =
        (request.id.clone()?, request.finished.as_ref()?.at, request.failure_code.clone());
    Some(match completed_at {
        Some(_) => Command::CompleteRequest(CompleteRequest { id, at, note: None, failure_code }.into()),
        None => Command::CancelRequest(MoveRequest { id, at, note: None }.into()),
    })
}
