//! Opens a file and finds its table, and begins again when a pass shows that either was wrong.

use crate::error::{Ambiguity, ScanError};
use crate::layout::TableLayout;
use crate::source::{ProgressCallback, TableSource};
use crate::{Error, Options, TableFile, TableKind};

/// `read` is given the options with those of their `--map` file.
pub fn read_table<T>(
    file: TableFile,
    options: &Options,
    progress: ProgressCallback,
    read: impl Fn(&mut TableSource, &TableLayout, &Options) -> Result<T, ScanError>,
) -> Result<T, Error> {
    let options = options.with_map()?;
    let passes = || {
        options.check()?;
        let (mut source, mut has_more_headers) = (TableSource::open(file, &options, progress)?, false);
        loop {
            let layout = TableLayout::find(&mut source, &options, has_more_headers);
            let outcome = layout.and_then(|layout| {
                // Finding a workbook's merged cells costs one more pass, which is too much for a long table
                // of readings. There, a time or an asset that a merge leaves empty is reported as a bad row.
                if options.kind() != TableKind::Readings {
                    source.fill_merged_cells(&layout.shape, layout.last_heading_line)?;
                }
                read(&mut source, &layout, &options)
            });
            match outcome {
                Err(ScanError::Ambiguous(Ambiguity::Encoding)) => source.settle_encoding()?,
                Err(ScanError::Ambiguous(Ambiguity::Header)) if !has_more_headers => has_more_headers = true,
                outcome => return outcome.inspect(|_| source.finish()),
            }
        }
    };
    passes().map_err(|error: ScanError| Error::new(file.path, error))
}
