//! Reads or imports an upload on a thread of its own. It goes on if the browser leaves.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde_json::Value;
use techlog_domain::query::{Filter, Page};
use techlog_domain::{Code, Origin, Receipt, Refusal};
use techlog_engine::Engine;
use techlog_gateway::{Caller, Question};
use techlog_import::{
    Contents, Handling, ImportError, ImportReporter, ImportTarget, KnownAssets, REFUSALS_NAMED, SiteFacts,
    commands,
};
use techlog_table::{BAD_ROWS_SHOWN, Options, Preview, SiteContext, TableFile, is_table, text};
use techlog_wire::headers::Headers;
use tokio::runtime::Handle;
use tokio::task::JoinError;

use super::import_summary::ImportSummary;
use super::uploads::{Stage, Upload};
use crate::Visit;

/// The answer waits this long for the job. Most jobs end sooner, and so never show a progress bar.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy)]
pub enum UploadTask {
    Look,
    Import { notify: bool },
}

#[derive(Debug, thiserror::Error)]
enum UploadJobError {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Import(#[from] ImportError),
    #[error(
        "the file holds JSON commands, which take no options; empty them, and call it a history of readings"
    )]
    OptionsOnCommands,
    /// A bug: the job panicked.
    #[error("the service failed while it worked on the file, and may have stored a part of it: {0}")]
    Crashed(#[from] JoinError),
}

impl From<UploadJobError> for Refusal {
    fn from(error: UploadJobError) -> Refusal {
        let code = match &error {
            UploadJobError::Refused(refusal) => refusal.code,
            UploadJobError::Import(_) | UploadJobError::OptionsOnCommands => Code::InvalidValue,
            UploadJobError::Crashed(_) => Code::Unavailable,
        };
        code.because(error.to_string())
    }
}

/// The upload must be waiting. This returns when the job has ended, or has taken a while.
pub async fn run(visit: &Visit, upload: &Arc<Upload>, task: UploadTask) {
    let job = UploadJob {
        engine: visit.http.engine.clone(),
        caller: visit.caller.clone(),
        runtime: Handle::current(),
        upload: upload.clone(),
        summary: Mutex::default(),
    };
    let (turns, upload) = (visit.console.uploads.jobs.clone(), upload.clone());
    let running = tokio::spawn(async move {
        let _turn = turns.acquire().await;
        let ended = tokio::task::spawn_blocking(move || job.perform(task)).await;
        let stage = ended.unwrap_or_else(|crash| Err(crash.into()));
        upload.set_stage(stage.unwrap_or_else(|error| Stage::Unreadable(error.into())));
    });
    let _ = tokio::time::timeout(PATIENCE, running).await;
}

struct UploadJob {
    engine: Engine,
    caller: Caller,
    runtime: Handle,
    upload: Arc<Upload>,
    summary: Mutex<ImportSummary>,
}

impl UploadJob {
    fn perform(self, task: UploadTask) -> Result<Stage, UploadJobError> {
        self.progress("checking", 0, 0);
        // Bad rows are always listed, never saved to a file, and the page asks before it leaves them out.
        let options = Options { dry_run: true, skip_bad: true, ..self.upload.state().choices.options()? };
        let site = SiteFacts::ask(Some(&self), self.engine.settings().timezone, &self);
        site.check_services(&options)?;
        site.with_context(self.engine.now(), |context| {
            let (mut contents, mut known) = (self.read(&options, context)?, site.assets());
            contents.compare_with(&mut known)?;
            Ok(match task {
                UploadTask::Look => Stage::Read(self.preview(contents, context, known)?.into()),
                UploadTask::Import { notify } => Stage::Imported(self.import(contents, notify, known).into()),
            })
        })
    }

    fn read(&self, options: &Options, site: &SiteContext) -> Result<Contents, UploadJobError> {
        let file = TableFile::opened(&self.upload.file.file, &self.upload.file.name);
        if is_table(file, options).map_err(ImportError::from)? {
            let progress = |done, total| self.progress("checking", done, total);
            return Ok(Contents::read_table(file, options, site, &progress).map_err(ImportError::from)?);
        }
        if options.are_for_tables() || options.timezone.is_some() {
            return Err(UploadJobError::OptionsOnCommands);
        }
        let text = file.open().and_then(text::open).map_err(ImportError::from)?;
        commands::open(text, |pack| Ok(self.engine.read_body(pack, &Headers::default())))
            .map(Contents::Commands)
    }

    fn preview(
        &self,
        contents: Contents,
        site: &SiteContext,
        known: KnownAssets,
    ) -> Result<Preview, UploadJobError> {
        let mut reasons = Vec::new();
        let mut preview = match contents {
            Contents::Commands(file) => commands::check(file, site, known, |line, refusal| {
                reasons.extend((reasons.len() < BAD_ROWS_SHOWN).then(|| format!("line {line}: {refusal}")))
            })?,
            table => table.preview().cloned().unwrap_or_default(),
        };
        preview.bad_row_reasons.append(&mut reasons);
        preview.notes.append(&mut self.summary.lock().notes);
        Ok(preview)
    }

    fn import(&self, contents: Contents, notify: bool, known: KnownAssets) -> ImportSummary {
        let preview = contents.preview().cloned().unwrap_or_default();
        self.progress("importing", 0, 0);
        let (counts, sent) = contents.send(self, notify, known, self);
        let ImportSummary { notes, refusals, .. } = std::mem::take(&mut *self.summary.lock());
        ImportSummary {
            counts,
            bad_rows: preview.bad_rows,
            notes: [preview.notes(), notes].concat(),
            bad_row_reasons: preview.bad_row_reasons,
            refusals,
            notify,
            stopped: sent.err().map(Refusal::from),
        }
    }
}

impl ImportTarget for UploadJob {
    type Error = UploadJobError;

    fn send(
        &self,
        lines: Vec<u8>,
        Handling { notify, rules }: Handling,
    ) -> Result<Vec<Receipt>, UploadJobError> {
        let origin = Origin { quiet: !notify, unjudged: !rules, ..self.caller.origin() };
        let commands = self.caller.role.permit(self.engine.read_body(&lines, &Headers::default()));
        let receipts =
            self.runtime.block_on(async { self.engine.submit(commands, origin).await.receipts().await });
        match receipts.passing_refusal() {
            Some(refusal) => Err(refusal.clone().into()),
            None => Ok(receipts.to_vec()),
        }
    }

    fn page(&self, kind: &str, filter: &Filter) -> Result<Page<Value>, UploadJobError> {
        let parameters =
            serde_json::to_value(filter).and_then(serde_json::from_value).map_err(ImportError::from)?;
        let question = Question { kind: kind.into(), id: None, part: None, parameters };
        let page = self.runtime.block_on(question.answer(&self.engine, &self.caller))?;
        Ok(serde_json::from_value(page).map_err(ImportError::from)?)
    }

    fn rule_file(&self) -> Result<String, UploadJobError> {
        let asked = self.engine.query(None, self.caller.clearance.clone(), |reader| reader.rule_file());
        Ok(self.runtime.block_on(asked)?)
    }
}

impl ImportReporter for UploadJob {
    fn progress(&self, doing: &'static str, done: u64, total: u64) {
        self.upload.set_stage(Stage::Working { doing, done, total });
    }

    fn note(&self, note: String) {
        self.summary.lock().notes.push(note);
    }

    fn refused(&self, line: u64, refusal: &Refusal) {
        let refusals = &mut self.summary.lock().refusals;
        if (refusals.len() as u64) < REFUSALS_NAMED {
            refusals.push(format!("line {line}: {refusal}"));
        }
    }
}
