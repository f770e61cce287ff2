use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Child;

use reqwest::blocking::{Client, RequestBuilder};
use serde_json::Value;
use tempfile::TempDir;

use super::{DEADLINE, Producer, Run, found, techlog, until};

/// `techlog serve` in a folder of its own, with its data in `data`. Killed on drop.
pub struct Service {
    pub http: String,
    pub nats: String,
    /// Empty without `--mqtt`.
    pub mqtt: String,
    /// Given with every call, once set.
    pub token: Option<String>,
    pub flags: Vec<String>,
    pub env: Vec<(&'static str, String)>,
    child: Option<Child>,
    client: Client,
    folder: TempDir,
}

impl Service {
    /// Not yet started, so that files can be written first.
    pub fn new(flags: &[&str]) -> Service {
        let client = Client::builder().no_proxy().pool_max_idle_per_host(0).timeout(DEADLINE);
        Service {
            http: String::new(),
            nats: String::new(),
            mqtt: String::new(),
            token: None,
            flags: flags.iter().map(|flag| flag.to_string()).collect(),
            env: Vec::new(),
            child: None,
            client: client.build().unwrap(),
            folder: tempfile::tempdir().unwrap(),
        }
    }

    #[track_caller]
    pub fn with(rules: &str, flags: &[&str]) -> Service {
        let mut service = Service::new(flags);
        if !rules.is_empty() {
            service.write("rules.toml", rules);
            service.flags.extend(["--rules".into(), "rules.toml".into()]);
        }
        service.start();
        service
    }

    /// Starts it, or starts it again on new ports, and waits for its ready line.
    #[track_caller]
    pub fn start(&mut self) {
        self.spawn();
        let line = found("the ready line", || {
            assert!(self.child.as_mut().unwrap().try_wait().unwrap().is_none(), "serve has ended");
            fs::read_to_string(self.path("stdout")).ok().filter(|text| text.ends_with('\n'))
        });
        let field = |name| line.split_whitespace().find_map(|word| word.strip_prefix(name)).map(String::from);
        (self.http, self.nats) = (field("http=").unwrap(), field("nats=").unwrap());
        self.mqtt = field("mqtt=").unwrap_or_default();
    }

    #[track_caller]
    pub fn restart(&mut self) {
        self.stop();
        self.start();
    }

    pub fn spawn(&mut self) {
        assert!(self.child.is_none(), "it is already running");
        let mut command = techlog();
        command.current_dir(&self.folder).args(["serve", "--data", "data"]).envs(self.env.clone());
        if !self.flags.iter().any(|flag| flag == "--http") {
            command.args(["--http", "127.0.0.1:0"]);
        }
        if !self.flags.iter().any(|flag| flag == "--nats" || flag == "--broker") {
            command.args(["--broker", "127.0.0.1:0"]);
        }
        let log = File::options().create(true).append(true).open(self.path("stderr")).unwrap();
        command.args(&self.flags).stdout(File::create(self.path("stdout")).unwrap()).stderr(log);
        self.child = Some(command.spawn().unwrap());
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }

    pub fn process(&self) -> u32 {
        self.child.as_ref().unwrap().id()
    }

    /// Sends a signal by its name, such as `STOP`.
    pub fn signal(&self, name: &str) {
        super::broker::signal(self.process(), name);
    }

    /// Waits for it to end, and gives its exit status.
    #[track_caller]
    pub fn ended(&mut self) -> Option<i32> {
        let status = found("serve to end", || self.child.as_mut().unwrap().try_wait().unwrap());
        self.child = None;
        status.code()
    }

    #[track_caller]
    pub fn stop(&mut self) {
        self.signal("TERM");
        assert_eq!(self.ended(), Some(0));
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    /// All that it has logged.
    pub fn log(&self) -> String {
        fs::read_to_string(self.path("stderr")).unwrap_or_default()
    }

    /// Runs the command line against it, in its folder.
    pub fn run(&self, args: &[&str]) -> Run {
        let mut command = techlog();
        command.envs(self.token.iter().map(|token| ("TECHLOG_TOKEN", token)));
        Run::of(command.current_dir(&self.folder).env("TECHLOG_URL", &self.http).args(args))
    }

    pub fn call(&self, method: &str, path: &str) -> RequestBuilder {
        let call = self.client.request(method.parse().unwrap(), format!("{}{path}", self.http));
        self.token.iter().fold(call, RequestBuilder::bearer_auth)
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        let answer = self.call("GET", path).send().unwrap();
        let (status, body) = (answer.status(), answer.text().unwrap());
        assert!(status.is_success(), "{path}: {status} {body}");
        serde_json::from_str(&body).unwrap()
    }

    /// Every page of `/v1/<kind>`; the kind may carry a query, as in `requests?status=open`.
    #[track_caller]
    pub fn list(&self, kind: &str) -> Vec<Value> {
        let limit = if kind.contains("limit=") { "" } else { "limit=1000" };
        let first = format!("/v1/{kind}{}{limit}", if kind.contains('?') { '&' } else { '?' });
        let (mut page, mut items) = (self.get(&first), Vec::new());
        loop {
            items.append(page["items"].as_array_mut().unwrap());
            let Some(next) = page["next"].as_str() else { return items };
            page = self.get(&format!("{first}&cursor={next}"));
        }
    }

    /// Posts commands, and gives their receipts.
    #[track_caller]
    pub fn send(&self, body: impl ToString) -> Vec<Value> {
        let answer = self.call("POST", "/v1/commands").body(body.to_string()).send().unwrap().text().unwrap();
        serde_json::from_str(&answer).unwrap_or_else(|_| panic!("not receipts: {answer}"))
    }

    #[track_caller]
    pub fn accept(&self, body: impl ToString) -> Vec<Value> {
        let receipts = self.send(body);
        assert!(receipts.iter().all(|receipt| receipt["status"] == "accepted"), "{receipts:#?}");
        receipts
    }

    /// Waits until all that the broker has taken is in the log, and all that is to go out has gone.
    #[track_caller]
    pub fn settle(&self) {
        until("the inbox and the outbox to empty", || {
            let status = self.get("/v1/status");
            status["inbox_waiting"] == 0 && status["outbox_waiting"] == 0
        });
    }

    /// Gives the new token's secret. The service goes on with the token that it had.
    #[track_caller]
    pub fn create_token(&self, name: &str, role: &str) -> String {
        self.run(&["token", "create", name, "--role", role]).text().trim().into()
    }

    pub fn producer(&self) -> Producer {
        Producer::connect(&self.nats)
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("--- the service's log\n{}", self.log());
        }
    }
}
