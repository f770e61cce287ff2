//! Sends old work orders: each as it stands, then what has become of those that the site knew, then the services.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use anyhow::Result;
use techlog_domain::records::request::{CompleteRequest, CreditRequest, MoveRequest};
use techlog_domain::{Command, Status, Time};
use techlog_table::OldOrder;

use super::{Refusals, old_work_checks};
use crate::client::Client;
use crate::input;
use crate::send::{Batches, Counts};

/// No rule runs on old work, and nothing is sent about it.
const HANDLING: [(&str, bool); 2] = [("notify", false), ("rules", false)];

struct Sender<'a> {
    client: &'a Client,
    refusals: Refusals<'a>,
    /// By line. An order is a duplicate only if all its commands were.
    statuses: BTreeMap<u64, Status>,
}

pub(super) fn send(client: &Client, orders: Vec<OldOrder>, refusals: Refusals) -> (Counts, Result<()>) {
    let (mut sender, mut counts) =
        (Sender { client, refusals, statuses: BTreeMap::new() }, Counts::default());
    let sent = sender.send_all(orders);
    sender.statuses.into_values().for_each(|status| counts.add(status));
    (counts, sent)
}

impl Sender<'_> {
    fn send_all(&mut self, mut orders: Vec<OldOrder>) -> Result<()> {
        old_work_checks::match_assets(self.client, &mut orders)?;
        self.send(&orders, "importing", |order, _| {
            Some(Command::RaiseRequest(order.request.clone().into()))
        })?;
        self.send(&orders, "updating", |order, status| {
            finishing(order).filter(|_| status == Some(Status::Duplicate))
        })?;
        // Counted from an earlier one, the next service would fall due before the latest had been credited.
        orders.sort_by_key(|order| Reverse(order.completed_at.unwrap_or(Time::MAX)));
        self.send(&orders, "crediting", |order, status| {
            let (id, rule) = order.request.id.clone().zip(order.service.clone())?;
            (status != Some(Status::Refused))
                .then(|| Command::CreditRequest(CreditRequest { id, rule }.into()))
        })?;
        let is_duplicate = |order: &&OldOrder| self.statuses.get(&order.line) == Some(&Status::Duplicate);
        old_work_checks::note_changes(self.client, &Vec::from_iter(orders.iter().filter(is_duplicate)))?;
        old_work_checks::note_unfinished_services(self.client, &orders)
    }

    fn send(
        &mut self,
        orders: &[OldOrder],
        doing: &'static str,
        command: impl Fn(&OldOrder, Option<Status>) -> Option<Command>,
    ) -> Result<()> {
        let before = self.statuses.clone();
        let mut batches = Batches::new(self.client, &HANDLING, |line, receipt| {
            self.refusals.take(line, &receipt);
            let status = self.statuses.entry(line).or_insert(receipt.status);
            *status = if receipt.status == Status::Duplicate { *status } else { receipt.status };
            Ok(())
        });
        for order in input::progress(doing, orders.len() as u64).wrap_iter(orders.iter()) {
            if let Some(command) = command(order, before.get(&order.line).copied()) {
                batches.push(order.line, Ok(command.into()))?;
            }
        }
        batches.send()
    }
}

/// The order may have been open when it was last imported.
fn finishing(OldOrder { request, completed_at, .. }: &OldOrder) -> Option<Command> {
    let (id, at, failure_code) =
        (request.id.clone()?, request.finished.as_ref()?.at, request.failure_code.clone());
    Some(match completed_at {
        Some(_) => Command::CompleteRequest(CompleteRequest { id, at, note: None, failure_code }.into()),
        None => Command::CancelRequest(MoveRequest { id, at, note: None }.into()),
    })
}
