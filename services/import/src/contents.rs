//! A file that has been checked, and the sending of it.

use techlog_domain::Command;
use techlog_table::{Options, Preview, Register, SiteContext, Table, TableFile, TableKind, WorkOrders};

use crate::commands::CommandFile;
use crate::{
    Batches, Counts, Handling, ImportError, ImportReporter, ImportTarget, KnownAssets, reported, spellings,
    work_orders,
};

pub enum Contents {
    /// These are read only as they are sent.
    Commands(CommandFile),
    Readings(Table),
    Assets(Register),
    Requests(WorkOrders),
}

impl Contents {
    /// Checks the whole table, as the kind that the options name.
    pub fn read_table<'a>(
        file: impl Into<TableFile<'a>>,
        options: &Options,
        site: &SiteContext,
        progress: &(dyn Fn(u64, u64) + Sync),
    ) -> Result<Contents, techlog_table::Error> {
        Ok(match options.kind() {
            TableKind::Readings => Contents::Readings(Table::read(file, options, site, progress)?),
            TableKind::Assets => Contents::Assets(Register::read(file, options, site, progress)?),
            TableKind::Requests => Contents::Requests(WorkOrders::read(file, options, site, progress)?),
        })
    }

    /// None for commands.
    pub fn preview(&self) -> Option<&Preview> {
        match self {
            Contents::Commands(_) => None,
            Contents::Readings(table) => Some(table.preview()),
            Contents::Assets(Register { preview, .. }) | Contents::Requests(WorkOrders { preview, .. }) => {
                Some(preview)
            }
        }
    }

    /// Adds to a table's notes what is odd about its assets. Commands are compared only as they are read.
    pub fn compare_with(&mut self, known: &mut KnownAssets) -> Result<(), ImportError> {
        let preview = match self {
            Contents::Commands(_) => return Ok(()),
            Contents::Readings(table) => {
                table.each_asset(|asset| known.meet(asset))?;
                table.preview_mut()
            }
            Contents::Assets(Register { assets, preview }) => {
                let parents = assets.iter().filter_map(|(_, asset)| asset.fitted_to.as_ref());
                assets.iter().map(|(_, asset)| &asset.id).chain(parents).for_each(|id| known.meet(id));
                preview.notes.extend(spellings::notes(assets, known));
                preview
            }
            Contents::Requests(WorkOrders { orders, preview, .. }) => {
                for written in orders.iter().filter_map(|order| order.request.asset.as_ref()) {
                    known.meet(&known.of_order(written));
                }
                preview.notes.extend(known.note_on_orders());
                preview
            }
        };
        preview.notes.extend(known.note_on_slips());
        Ok(())
    }

    /// Returns the counts of what was sent, even if an error stopped the rest. Old work orders never cause
    /// notices.
    pub fn send<T: ImportTarget>(
        self,
        target: &T,
        notify: bool,
        mut known: KnownAssets,
        reporter: &impl ImportReporter,
    ) -> (Counts, Result<(), T::Error>) {
        let mut batches = Batches::new(target, Handling { notify, rules: true }, |line, receipt| {
            receipt.error.iter().for_each(|refusal| reporter.refused(line, refusal));
            Ok(())
        });
        let pushed = match self {
            Contents::Requests(WorkOrders { orders, .. }) => {
                return work_orders::send(target, orders, reporter);
            }
            Contents::Readings(table) => reported(reporter, ("importing", table.len()), table.into_rows())
                .try_for_each(|row| {
                    let row = row.map_err(ImportError::from)?;
                    batches.push(row.line, Ok(row.into()))
                }),
            Contents::Assets(Register { assets, .. }) => {
                reported(reporter, ("importing", assets.len() as u64), assets).try_for_each(
                    |(line, asset)| batches.push(line, Ok(Command::RegisterAsset(asset.into()).into())),
                )
            }
            Contents::Commands(commands) => {
                let pushed = batches.push_all(commands, Some(&mut known));
                known.note_on_slips().into_iter().for_each(|note| reporter.note(note));
                pushed
            }
        };
        let sent = pushed.and_then(|()| batches.send());
        (batches.counts, sent)
    }
}
