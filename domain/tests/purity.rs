//! Decisions are a pure function of the log, so this crate must have no way to the outside.

use std::fs;
use std::path::Path;

/// Add one only after checking that what we use of it does no I/O and reads no clock.
const PURE_LIBRARIES: &str = "annotate-snippets chrono chrono-tz foldhash hex itoa postcard schemars serde \
    serde_json sha2 smol_str strsim thiserror toml winnow";

const WAYS_OUT: &str =
    "std::fs std::io std::net std::env std::process std::thread std::time ::now() println! async_fn";

fn sources(folder: &Path) -> Vec<(String, String)> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let read = |path: std::path::PathBuf| match path.is_dir() {
        true => sources(&path),
        false => vec![(path.display().to_string(), fs::read_to_string(&path).unwrap())],
    };
    paths.filter(|path| path.file_stem().unwrap() != "tests").flat_map(read).collect()
}

#[test]
fn every_dependency_is_free_of_io() {
    let manifest: toml::Table = include_str!("../Cargo.toml").parse().unwrap();
    for name in manifest["dependencies"].as_table().unwrap().keys() {
        assert!(PURE_LIBRARIES.split_whitespace().any(|pure| pure == name), "the domain depends on {name}");
    }
}

#[test]
fn no_source_reaches_the_outside() {
    let sources = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
    assert!(sources.len() > 10);
    for (path, text) in sources {
        let text = text.replace("async fn", "async_fn");
        assert_eq!(WAYS_OUT.split(' ').find(|way| text.contains(way)), None, "{path}");
    }
}
