//! Decisions are a pure function of the log, so these crates must have no way to the outside.

use std::fs;
use std::path::{Path, PathBuf};

/// Add one only after checking that what we use of it does no I/O and reads no clock.
const PURE_LIBRARIES: &str = "annotate-snippets branches chrono chrono-tz foldhash hex itoa memchr postcard schemars \
    serde serde_json sha2 smol_str statrs strsim thin-vec thiserror toml winnow";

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

/// Each layer, and the layers that it may know.
const LAYERS: [(&str, &[&str]); 6] = [
    ("model", &[]),
    ("decide", &["model"]),
    ("rules", &["model"]),
    ("worker", &["model", "rules"]),
    ("views", &["model"]),
    (".", &["model", "decide", "rules", "worker", "views"]),
];

fn folder(layer: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(layer)
}

#[test]
fn each_layer_depends_only_on_those_below_it_and_on_libraries_free_of_io() {
    for (layer, below) in LAYERS {
        let manifest: toml::Table =
            fs::read_to_string(folder(layer).join("Cargo.toml")).unwrap().parse().unwrap();
        for name in manifest["dependencies"].as_table().unwrap().keys() {
            let is_pure = PURE_LIBRARIES.split_whitespace().any(|pure| pure == name);
            let is_below = name.strip_prefix("techlog-").is_some_and(|other| below.contains(&other));
            assert!(is_pure || is_below, "domain/{layer} depends on {name}");
        }
    }
}

#[test]
fn no_source_reaches_the_outside() {
    for (layer, _) in LAYERS {
        let sources = sources(&folder(layer).join("src"));
        assert!(sources.len() > 5);
        for (path, text) in sources {
            let text = text.replace("async fn", "async_fn");
            assert_eq!(WAYS_OUT.split(' ').find(|way| text.contains(way)), None, "{path}");
        }
    }
}
