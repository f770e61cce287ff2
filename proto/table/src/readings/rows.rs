//! Gives the checked rows back in time order, singly or in batches.

use std::path::PathBuf;

use techlog_domain::{Id, Value, Values};

use super::batch::{Batch, BatchBuilder};
use super::gathering::Gathering;
use super::metrics::TableMetric;
use super::packed::{Pairs, Unpacker};
use super::spill::{Merge, Spilled};
use crate::{ContentError, Error, ErrorKind, ObservationRow};

pub struct Rows {
    path: PathBuf,
    merge: Merge,
    /// Each metric with a value that has only its unit, to be copied and given a datum.
    blanks: Pairs,
    gathering: Option<Box<Gathering>>,
    failed: bool,
}

impl Rows {
    pub fn new(path: PathBuf, merge: Merge, metrics: Vec<TableMetric>, one_value_a_row: bool) -> Rows {
        let gathering = one_value_a_row.then(Box::default);
        let blank = |TableMetric { name, unit }| (name, Value { unit, ..Value::default() });
        Rows { path, merge, blanks: metrics.into_iter().map(blank).collect(), gathering, failed: false }
    }

    pub fn rewind(&mut self) {
        self.merge.rewind();
        self.gathering = self.gathering.take().map(|_| Box::default());
    }

    /// Visits the asset of every row, without unpacking the values, and then starts again.
    pub fn each_asset(&mut self, mut visit: impl FnMut(&Id)) -> Result<(), Error> {
        let visit_all = |rows: &mut Rows| {
            while let Some(spilled) = rows.merge.next_row()? {
                visit(&Unpacker::new(&spilled).row().ok_or(ErrorKind::TempFileDamaged)?.asset);
            }
            rows.rewind();
            Ok(Some(()))
        };
        self.unless_failed(visit_all).unwrap_or(Ok(()))
    }

    fn next_gathered(&mut self) -> Result<Option<ObservationRow>, ErrorKind> {
        let Rows { merge, blanks, gathering: Some(gathering), .. } = self else { return Ok(None) };
        let next = gathering.next(|| {
            let Some(spilled) = merge.next_row()? else {
                return Ok(None);
            };
            let mut unpacker = Unpacker::new(&spilled);
            let row = unpacker.row().ok_or(ErrorKind::TempFileDamaged)?;
            Ok(Some((row, unpacker.values(blanks).ok_or(ErrorKind::TempFileDamaged)?)))
        });
        next?
            .map(|(row, values)| {
                Ok(ObservationRow {
                    values: Values::new(values).map_err(ContentError::InvalidValues)?,
                    ..row
                })
            })
            .transpose()
    }

    fn next_row(&mut self) -> Result<Option<ObservationRow>, ErrorKind> {
        if self.gathering.is_some() {
            return self.next_gathered();
        }
        self.merge.next_row()?.map(|spilled| unpacked(&spilled, &self.blanks)).transpose()
    }

    fn fill_batch(&mut self) -> Result<Option<Batch>, ErrorKind> {
        let mut batch = BatchBuilder::new();
        while !batch.is_full() {
            if self.gathering.is_some() {
                let Some(row) = self.next_gathered()? else { break };
                batch.push(row);
            } else {
                let Some(spilled) = self.merge.next_row()? else { break };
                if batch.push_plain(&spilled, &self.blanks).is_none() {
                    batch.push(unpacked(&spilled, &self.blanks)?);
                }
            }
        }
        Ok(batch.finish())
    }

    pub fn next_batch(&mut self) -> Option<Result<Batch, Error>> {
        self.unless_failed(Rows::fill_batch)
    }

    /// Nothing follows an error.
    fn unless_failed<T>(
        &mut self,
        next: impl FnOnce(&mut Rows) -> Result<Option<T>, ErrorKind>,
    ) -> Option<Result<T, Error>> {
        let next = (!self.failed).then(|| next(self))?.transpose()?;
        self.failed = next.is_err();
        Some(next.map_err(|cause| Error::new(&self.path, cause)))
    }
}

fn unpacked(spilled: &Spilled, blanks: &Pairs) -> Result<ObservationRow, ErrorKind> {
    let mut unpacker = Unpacker::new(spilled);
    let row = unpacker
        .row()
        .and_then(|row| Some(ObservationRow { values: Values::new(unpacker.values(blanks)?).ok()?, ..row }));
    row.ok_or(ErrorKind::TempFileDamaged)
}

impl Iterator for Rows {
    type Item = Result<ObservationRow, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        self.unless_failed(Rows::next_row)
    }
}
