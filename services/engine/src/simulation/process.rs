//! One `serve` process: the real service and its lease, on a simulated broker, disk and clock.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use techlog_domain::records::rule::ApplyRules;
use techlog_domain::{Origin, Span};
use techlog_wire::access::AccessRole;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;

use super::broker::{SimulatedBroker, SimulatedConnection};
use super::chance::SeededChance;
use super::disk::{DiskContents, ForgetfulDisk, WatchedFolder};
use super::senders::RULES;
use crate::clock::Clock;
use crate::service::{Instructed, Instruction, Service};
use crate::shared::Shared;
use crate::{EngineOptions, lease};

/// The machines' clocks differ, so the log's time would go back at a takeover if it could.
const MOST_SKEW: Duration = Duration::from_secs(2);

/// Dropping it kills the process.
pub struct SimulatedProcess {
    pub shared: Arc<Shared>,
    pub connection: SimulatedConnection,
    pub folder: WatchedFolder,
    pub tasks: JoinSet<()>,
    instructions: mpsc::Sender<Instructed>,
}

fn options(data: &Path, number: usize) -> EngineOptions {
    EngineOptions {
        data: data.join(number.to_string()),
        holder: number.to_string(),
        store: None,
        read_only: false,
        await_restore: false,
        settings: Default::default(),
        rules: Some(ApplyRules { file_name: "rules.toml".into(), source: RULES.into(), by_flag: true }),
        webhooks: Vec::new(),
        console_url: "http://localhost".parse().unwrap(),
        out_clearance: "secret".into(),
        retries: vec![Span::seconds(1); 20],
        inbox_origin: Origin::default(),
        inbox_role: AccessRole::Planner,
        inputs: Default::default(),
        signing_key: data.join("key"),
        backups: None,
    }
}

impl SimulatedProcess {
    /// Takes up from whatever its disk holds.
    pub fn start(
        (data, number): (&Path, usize),
        disk: DiskContents,
        server: &Arc<SimulatedBroker>,
        chance: &SeededChance,
    ) -> SimulatedProcess {
        let ((jobs, job_queue), (instructions, instruction_queue)) =
            (mpsc::unbounded_channel(), mpsc::channel(1));
        let (connection, folder) = (server.connect(), WatchedFolder::new(ForgetfulDisk::new(disk, chance)));
        let (skew, time) = (Span::from_micros(chance.up_to(MOST_SKEW).as_micros() as i64), chance.clone());
        let clock = Clock::new(move || time.now() + skew);
        let shared =
            Arc::new(Shared::new(Arc::new(connection.clone()), clock, options(data, number), jobs).unwrap());
        let service = Service::new(shared.clone(), Box::new(folder.clone()), job_queue, instruction_queue);
        let (replica, ending, mut tasks) = (service.open_views().unwrap(), shared.clone(), JoinSet::new());
        tasks.spawn_local(async move {
            service.run(replica).await;
            ending.stopped.update(|stopped| *stopped = true);
        });
        tasks.spawn_local(lease::run(shared.clone()));
        SimulatedProcess { shared, connection, folder, tasks, instructions }
    }

    /// It is passed over if the last one has not been taken yet.
    pub fn instruct(&self, instruction: Instruction) {
        let _ = self.instructions.try_send((instruction, oneshot::channel().0));
    }

    /// A task that panicked would otherwise pass for a stall.
    pub fn pass_on_panics(&mut self) {
        while let Some(ended) = self.tasks.try_join_next() {
            ended.unwrap();
        }
    }
}
