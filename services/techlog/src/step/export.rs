//! `techlog step export`.

use std::io::{BufReader, Seek};
use std::path::Path;

use anyhow::{Context, Result};
use reqwest::Method;
use serde_json::json;
use techlog_domain::text::counted;
use techlog_domain::{Id, When};
use techlog_step::NOT_CARRIED;

use super::inspect::count_instances;
use crate::cli::Global;
use crate::print::say;

#[derive(clap::Args, serde::Serialize)]
pub struct ExtentArgs {
    /// Only this asset
    #[arg(long, value_name = "ID")]
    asset: Option<Id>,
    /// From this time on
    #[arg(long, value_name = "TIME")]
    from: Option<When>,
    /// Up to and including this time
    #[arg(long, value_name = "TIME")]
    to: Option<When>,
    /// Only this message, with its contents
    #[arg(long, value_name = "ID", conflicts_with_all = ["asset", "from", "to"])]
    message: Option<Id>,
}

/// The download is read back before it takes the name `path`, so one that was cut off replaces nothing.
pub fn run(global: &Global, path: &Path, extent: &ExtentArgs) -> Result<()> {
    let client = global.client()?;
    let mut answer = client.fetch(client.request(Method::GET, &["v1", "step"]).query(extent))?;
    if path == Path::new("-") {
        return Ok(std::io::copy(&mut answer, &mut std::io::stdout().lock()).map(drop)?);
    }
    let (name, stopped) = (path.display(), "the export stopped, and nothing was saved; run it again");
    let cannot = || format!("cannot write {name}");
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut file = tempfile::NamedTempFile::new_in(folder).with_context(cannot)?;
    std::io::copy(&mut answer, &mut file).context(stopped)?;
    file.as_file().sync_all().and_then(|()| file.rewind()).with_context(cannot)?;
    let instances: u64 = count_instances(BufReader::new(file.as_file())).context(stopped)?.1.values().sum();
    file.persist(path).with_context(cannot)?;
    if global.json {
        return say(json!({"file": path, "instances": instances, "not_carried": NOT_CARRIED}));
    }
    say(format!(
        "Saved {name}: {}. Not carried:\n- {}",
        counted(instances, "instance"),
        NOT_CARRIED.join("\n- ")
    ))
}
