//! Opens a file and finds its table, and begins again when a pass shows that either was wrong.

use std::path::Path;

use crate::error::{Ambiguity, ScanError};
use crate::header::Layout;
use crate::source::{ProgressCallback, Source};
use crate::{Error, Options};

/// `read` is given the options with those of their `--map` file.
pub fn read_table<T>(
    path: &Path,
    options: &Options,
    progress: ProgressCallback,
    read: impl Fn(&mut Source, &Layout, &Options) -> Result<T, ScanError>,
) -> Result<T, Error> {
    let options = options.with_map()?;
    let passes = || {
        options.check()?;
        let (mut source, mut has_more_headers) = (Source::open(path, &options, progress)?, false);
        loop {
            let layout = Layout::find(&mut source, &options, has_more_headers);
            match layout.and_then(|layout| read(&mut source, &layout, &options)) {
                Err(ScanError::Ambiguous(Ambiguity::Encoding)) => source.settle_encoding()?,
                Err(ScanError::Ambiguous(Ambiguity::Header)) if !has_more_headers => has_more_headers = true,
                outcome => return outcome.inspect(|_| source.finish()),
            }
        }
    };
    passes().map_err(|error: ScanError| Error::new(path, error))
}
