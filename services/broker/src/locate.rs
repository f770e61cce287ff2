//! Finds a `nats-server` program that is new enough to use.

use std::env;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crate::version::ServerVersion;
use crate::{Error, download};

pub(crate) const PROGRAM: &str = if cfg!(windows) { "nats-server.exe" } else { "nats-server" };
const VERSION_TIMEOUT: Duration = Duration::from_secs(20);

/// Finds `nats-server`: the setting (by default `TECHLOG_NATS_SERVER`), beside this program, on
/// `PATH`, or in the user's cache, which is filled if `download` allows. Blocks.
pub fn find_server(setting: Option<&Path>, download: bool) -> Result<PathBuf, Error> {
    let variable = env::var_os("TECHLOG_NATS_SERVER").filter(|value| !value.is_empty()).map(PathBuf::from);
    if let Some(path) = setting.or(variable.as_deref()) {
        return check(path).map(|()| path.to_owned());
    }
    let beside = env::current_exe().ok().and_then(|program| Some(program.parent()?.to_owned()));
    let path = env::var_os("PATH").unwrap_or_default();
    // A relative entry would run whatever lies in the working folder.
    let on_path = env::split_paths(&path).filter(|dir| dir.is_absolute());
    match first_usable(beside.into_iter().chain(on_path).chain(download::cache_dir())) {
        Some(server) => Ok(server),
        None if download => download::fill_cache(),
        None => Err(Error::NoServer),
    }
}

fn first_usable(dirs: impl Iterator<Item = PathBuf>) -> Option<PathBuf> {
    dirs.map(|dir| dir.join(PROGRAM)).filter(|path| path.is_file()).find(|path| {
        let usable = check(path).is_ok();
        if !usable {
            tracing::info!("skipping {}, which is not nats-server 2.10 or later", path.display());
        }
        usable
    })
}

pub(crate) fn check(path: &Path) -> Result<(), Error> {
    let unusable = |cause| Error::NotAServer { path: path.to_owned(), cause };
    let answer = ask_version(path).map_err(|cause| unusable(cause.to_string()))?;
    let version = answer.trim().strip_prefix("nats-server: ").and_then(ServerVersion::parse);
    let version = version.ok_or_else(|| unusable("it gave no version".to_owned()))?;
    version.require_supported(&path.display().to_string())
}

fn ask_version(path: &Path) -> std::io::Result<String> {
    let mut command = Command::new(path);
    let mut child =
        command.arg("--version").stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
    if !crate::process::wait_until(&mut child, Instant::now() + VERSION_TIMEOUT) {
        return Err(std::io::ErrorKind::TimedOut.into());
    }
    let mut answer = String::new();
    if let Some(output) = child.stdout {
        output.take(200).read_to_string(&mut answer)?;
    }
    Ok(answer)
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    /// A shell writes the script: a file that this process had open could be busy in another thread's fork.
    fn folder_with_version(root: &Path, version: &str) -> PathBuf {
        let dir = root.join(version);
        let script =
            r#"mkdir "$1" && printf '#!/bin/sh\necho nats-server: %s\n' "$2" >"$1/$3" && chmod +x "$1/$3""#;
        let status =
            Command::new("sh").args(["-c", script, "sh"]).arg(&dir).args([version, PROGRAM]).status();
        assert!(status.unwrap().success());
        dir
    }

    #[test]
    fn the_search_skips_servers_that_are_too_old_or_broken() {
        let root = tempfile::tempdir().unwrap();
        let dirs = ["v2.9.10", "nonsense", "v2.10.1", "v2.15.1"].map(|v| folder_with_version(root.path(), v));
        assert_eq!(first_usable(dirs.iter().cloned()), Some(dirs[2].join(PROGRAM)));
    }

    #[test]
    fn a_wrong_setting_is_never_passed_over() {
        let root = tempfile::tempdir().unwrap();
        let old = folder_with_version(root.path(), "v2.9.10").join(PROGRAM);
        assert!(matches!(find_server(Some(&old), true), Err(Error::TooOld { .. })));
        assert!(matches!(find_server(Some(&root.path().join("none")), true), Err(Error::NotAServer { .. })));
    }
}
