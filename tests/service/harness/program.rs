use std::process::{Command, Stdio};

use serde_json::Value;

/// The binary, deaf to the developer's own settings.
pub fn techlog() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_techlog"));
    for (name, _) in std::env::vars_os() {
        if name.to_str().is_some_and(|name| name.starts_with("TECHLOG_") && name != "TECHLOG_NATS_SERVER") {
            command.env_remove(name);
        }
    }
    command.stdin(Stdio::null());
    command
}

/// A command that has ended.
#[derive(Debug)]
pub struct Run {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    pub fn of(command: &mut Command) -> Run {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Run { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    /// Standard output, after a success.
    #[track_caller]
    pub fn text(self) -> String {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn lines(self) -> Vec<Value> {
        self.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[track_caller]
    pub fn fails(&self, code: i32, saying: &str) {
        let said = format!("{}{}", self.stdout, self.stderr);
        assert!(self.code == Some(code) && said.contains(saying), "exit {:?}: {said}", self.code);
    }
}
