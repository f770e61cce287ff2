//! Runs what the manual shows.
//!
//! Each page runs in a folder of its own, which has a copy of `examples/`.
//! - A block marked `file=NAME`, as in "toml file=rules.toml", is written to that file.
//! - In a `console` block, each `$` line goes to the shell; a `\` continues it. The lines under it must
//!   be in its output, in order; `…` stands for any text, and runs of spaces are one. A command that
//!   should fail ends in `# exits 1`.
//! - `$ techlog serve …` starts a new, empty site, which the later commands reach.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use crate::harness::*;

/// These change nothing, so they can be tried until the outbox or a timer has caught up.
const QUESTIONS: [&str; 3] = ["techlog list ", "techlog show ", "techlog status"];

struct Page {
    name: String,
    service: Service,
    commands: usize,
}

impl Page {
    fn run(path: &Path) -> usize {
        let mut page = Page { name: path.display().to_string(), service: Service::new(&[]), commands: 0 };
        if repository("examples").exists() {
            Run::of(Command::new("cp").arg("-R").arg(repository("examples")).arg(page.service.path("")))
                .text();
        }
        let text = std::fs::read_to_string(path).unwrap();
        for block in text.split("\n```").skip(1).step_by(2) {
            let (marks, body) = block.split_once('\n').unwrap();
            if let Some((_, name)) = marks.split_once("file=") {
                page.service.write(name, format!("{body}\n"));
            } else if marks == "console" {
                for step in format!("\n{}", body.replace("\\\n", " ")).split("\n$ ").skip(1) {
                    let (command, shown) = step.split_once('\n').unwrap_or((step, ""));
                    page.step(command, shown);
                }
            }
        }
        page.commands
    }

    fn step(&mut self, command: &str, shown: &str) {
        self.commands += 1;
        if let Some(flags) = command.strip_prefix("techlog serve") {
            return self.serve(flags);
        }
        let code = command.rsplit_once("# exits ").map_or(0, |(_, code)| code.parse().unwrap());
        let deadline = Instant::now() + DEADLINE / 4;
        until(command, || {
            let run = self.shell(command);
            let right = run.code == Some(code) && shows(&run.stdout, shown);
            let patient =
                QUESTIONS.iter().any(|start| command.starts_with(start)) && Instant::now() < deadline;
            assert!(right || patient, "{}: `{command}` gave {:?} and\n{}", self.name, run.code, run.stdout);
            right
        });
    }

    fn serve(&mut self, flags: &str) {
        if !self.service.http.is_empty() {
            self.service.stop();
            std::fs::remove_dir_all(self.service.path("data")).unwrap();
        }
        let words = flags.split_whitespace().take_while(|word| !["&", "#"].contains(word));
        self.service.flags = words.map(String::from).collect();
        self.service.start();
    }

    fn shell(&self, command: &str) -> Run {
        let beside = Path::new(env!("CARGO_BIN_EXE_techlog")).parent().unwrap();
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("exec 2>&1\n{command}")]).current_dir(self.service.path("")).env_clear();
        shell.env("PATH", format!("{}:{}", beside.display(), std::env::var("PATH").unwrap()));
        shell.envs(
            std::env::vars().filter(|(name, _)| {
                ["HOME", "XDG_CACHE_HOME", "TECHLOG_NATS_SERVER"].contains(&name.as_str())
            }),
        );
        // Without a service of the page's own, a command must not reach one at the default address.
        let url = if self.service.http.is_empty() { "http://127.0.0.1:0" } else { &self.service.http };
        Run::of(shell.env("TECHLOG_URL", url))
    }
}

fn shows(output: &str, shown: &str) -> bool {
    let plain = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
    let mut lines = output.lines().map(plain);
    let mut wanted = shown.lines().map(plain).filter(|line| !line.is_empty() && line != "…");
    wanted.all(|pattern| lines.any(|line| fits(&line, &pattern)))
}

fn fits(line: &str, pattern: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('…') else { return line == pattern };
    line.strip_prefix(start.trim_end()).is_some_and(|line| {
        (0..=line.len()).filter_map(|skip| line.get(skip..)).any(|end| fits(end, rest.trim_start()))
    })
}

fn pages() -> Vec<PathBuf> {
    let docs = std::fs::read_dir(repository("docs")).unwrap().map(|entry| entry.unwrap().path());
    let all = docs.chain(["README.md", "CONTRIBUTING.md"].map(repository));
    all.filter(|path| path.exists() && path.extension().is_some_and(|extension| extension == "md")).collect()
}

#[test]
fn other_output_than_the_manual_shows_is_noticed() {
    assert!(shows("id  title\nWR-1   Cool P-7  open\n", "WR-1 … open"));
    assert!(!shows("WR-1 Cool P-7 open\n", "WR-1 … completed"));
    assert!(!shows("first\nsecond\n", "second\nfirst"));
}

/// `PAGE=rules` tries one page.
#[test]
fn the_commands_give_what_the_manual_shows() {
    let chosen = format!("{}.md", std::env::var("PAGE").unwrap_or_default());
    let pages = pages().into_iter().filter(|path| path.to_string_lossy().ends_with(&chosen));
    assert!(pages.map(|path| Page::run(&path)).sum::<usize>() > 0);
}

/// The anchors that GitHub gives to a page's headings.
fn anchors(text: &str) -> Vec<String> {
    let prose = text.split("\n```").step_by(2).flat_map(str::lines);
    let headings = prose.filter(|line| line.starts_with('#')).map(|line| line.trim_start_matches('#').trim());
    let is_dropped = |letter: char| !letter.is_alphanumeric() && !" -_".contains(letter);
    headings.map(|heading| heading.to_lowercase().replace(is_dropped, "").replace(' ', "-")).collect()
}

#[test]
fn only_headings_have_anchors() {
    assert_eq!(
        anchors("# Use `why-not`, too\n```sh\n# a comment\n```\n## a.b_c"),
        ["use-why-not-too", "ab_c"]
    );
}

#[test]
fn links_between_pages_lead_somewhere() {
    let mut broken = Vec::new();
    for page in pages() {
        let text = std::fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).filter_map(|link| link.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_anchor = || anchors(&std::fs::read_to_string(&target).unwrap()).contains(&anchor.into());
            if !(target.exists() && (anchor.is_empty() || has_anchor())) {
                broken.push(format!("{} links to {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}
