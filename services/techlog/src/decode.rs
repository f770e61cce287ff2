//! `techlog decode`: tries an input on files, with no service.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use techlog_domain::text::{counted, printable, suggestion};
use techlog_domain::{Id, NamedMetrics, Tz, limits};
use techlog_input::sparkplug::Node;
use techlog_input::{Context, Input, InputMessage, preset};
use techlog_wire::command;
use techlog_wire::headers::Headers;
use techlog_wire::notes::Notes;

use crate::failure::Usage;
use crate::print::{note_doubts, say};
use crate::serve::ServeSettings;

/// Print the commands that devices' payloads give, as JSON Lines. It needs no service
///
/// For Sparkplug, give the birth's file first, and --topic once for each file.
///
/// deploy/techlog.toml explains each key of an input. These are the finer points.
///
/// Payloads: One may be packed with gzip. Packed or not, it may have 8 MiB and give 200,000 commands. A record
/// that does not fit is refused, and the rest of its payload is stored. Over HTTP, a token may also be given
/// as `Authorization: Token …`, or as the password of any user.
///
/// Topics: A gap may take a part of a level. A / at the end of a message's topic counts for nothing. If
/// several inputs fit a topic, the one whose pattern says most of it gets the message. Over NATS, write a
/// topic's / as a dot, its dot as //, and a space as %20.
///
/// Your MQTT broker: A message that it delivers twice counts once. But after a crash, a broker sends the queue
/// that it last saved as new, and then only readings with a time of their own count once.
///
/// Techlog's broker: The embedded one stores an input's topic straight in the inbox. On an outside one, or if
/// the topic starts with a gap, Techlog must pass the messages on. To have them wait while it is down, give
/// `mqtt` that broker's MQTT port, or use a topic under the inbox, such as techlog/main/in/tele/{asset}/SENSOR.
/// The inbox obeys JetStream's headers, so send no Nats-Expected-… header meant for another stream.
///
/// Paths: A path of plain names also finds them in another case. Beside `values`, `metric` names a field that
/// is just called "value". In a command, `first` takes the first place that is not empty.
///
/// `each`: In a table by topic, the pattern that says most of the topic counts, and "#" also takes a message
/// with no topic. A message that no pattern fits is refused. In a list of paths, the first that finds records
/// counts. But a filter such as $[?@.ts] is used only if it picks something from every member of the payload,
/// since the others would be lost. If it does not, the next path is tried.
///
/// Times: One before 2000 is of a clock that was never set, so the time of receipt is taken, with a warning.
/// Only a field named `at` is always believed. In the hour that the clocks repeat, a time without an offset
/// is the one nearer to its receipt.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  techlog decode --preset tasmota --topic tele/pump7/SENSOR payload.json\n  \
    techlog decode --config techlog.toml --input hall payload.json\n  techlog decode --preset tasmota --show"
)]
#[command(group = clap::ArgGroup::new("mapping").required(true))]
pub struct DecodeArgs {
    /// One payload in each; - is standard input
    #[arg(value_name = "FILE", required_unless_present = "show")]
    files: Vec<PathBuf>,
    /// A mapping that comes with Techlog, such as flat, tasmota, line-protocol or sparkplug
    #[arg(long, value_name = "NAME", group = "mapping")]
    preset: Option<String>,
    /// Print the preset's mapping, to copy into the settings and change
    #[arg(long, requires = "preset", conflicts_with = "files")]
    show: bool,
    /// An input of the settings file
    #[arg(long, value_name = "NAME", group = "mapping", requires = "config")]
    input: Option<String>,
    /// The settings file. Its zone and its rules count too
    #[arg(long, env = "TECHLOG_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// The topic that the payloads came on; or one for each file, in turn
    #[arg(long = "topic", value_name = "TOPIC")]
    topics: Vec<String>,
    /// The asset, for a payload that names none
    #[arg(long, value_name = "ID")]
    asset: Option<Id>,
    /// For times without an offset [default: the settings' zone, or UTC]
    #[arg(long, value_name = "ZONE")]
    timezone: Option<Tz>,
}

impl DecodeArgs {
    pub fn run(self) -> Result<()> {
        if let Some(name) = self.preset.as_ref().filter(|_| self.show) {
            return say(format!("[inputs.{name}]\n{}", preset(name).map_err(Usage::from)?.trim_end()));
        }
        if self.topics.len() > 1 && self.topics.len() != self.files.len() {
            bail!(Usage::Inconsistent { remedy: "give --topic once, or once for each file" });
        }
        let settings = ServeSettings::from_variables()?.over(self.config.as_deref())?;
        let (input, named_metrics, notes) =
            (self.input(&settings)?, named_metrics(&settings)?, Notes::default());
        let (mut nodes, mut refused) = (HashMap::<_, Node>::new(), 0);
        let context = Context {
            received_at: techlog_engine::now(),
            stamps: false,
            is_replay: false,
            zone: self.timezone.or(settings.timezone).unwrap_or_default(),
            named_metrics: &named_metrics,
            senml_percent: settings.senml_percent,
            notes: &notes,
        };
        for (index, file) in self.files.iter().enumerate() {
            let (payload, topic) =
                (read(file)?, self.topics.get(index).or(self.topics.first()).map(String::as_str));
            let message = InputMessage {
                payload: &payload,
                headers: &Headers::default(),
                topic,
                asset: self.asset.as_deref(),
                precision: None,
            };
            let node = nodes.entry(input.node_name(topic)).or_default();
            let context = Context { received_at: techlog_engine::now(), ..context };
            refused += print(file, input.decode(message, &context, node))?;
            if let Some((topic, pattern)) =
                topic.zip(input.topic()).filter(|(topic, it)| self.input.is_some() && !it.fits(topic))
            {
                eprintln!(
                    "note: the service would not give `{}` to this input, whose topic is `{pattern}`",
                    printable(topic)
                );
            }
        }
        note_doubts(&notes);
        ensure!(refused == 0, "{} found; mend the mapping or the payload", counted(refused, "refusal"));
        Ok(())
    }

    fn input(&self, settings: &ServeSettings) -> Result<Input> {
        let Some(name) = &self.input else {
            let name = self.preset.as_deref().unwrap_or_default();
            return Ok(Input::of_preset(name, name).map_err(Usage::from)?);
        };
        let (name, table) = settings.inputs.get_key_value(name.as_str()).ok_or_else(|| {
            anyhow!(
                "the settings have no input `{name}`{}",
                suggestion(name, settings.inputs.keys().map(Id::as_str))
            )
        })?;
        Ok(settings.checked_mapping(name, table)?.0)
    }
}

fn named_metrics(settings: &ServeSettings) -> Result<NamedMetrics> {
    let rules = settings.rules.as_deref().map(crate::rules::read).transpose()?;
    Ok(rules.into_iter().flat_map(|(_, rules)| rules.metrics).map(|metric| metric.name).collect())
}

/// One byte more than a payload may have is enough to refuse it.
fn read(file: &Path) -> Result<Vec<u8>> {
    let mut payload = Vec::new();
    let source: std::io::Result<Box<dyn Read>> = if file == Path::new("-") {
        Ok(Box::new(std::io::stdin()))
    } else {
        std::fs::File::open(file).map(|it| Box::new(it) as _)
    };
    let read = source.and_then(|source| source.take(limits::BODY_BYTES as u64 + 1).read_to_end(&mut payload));
    read.map(|_| payload).with_context(|| format!("cannot read {}", file.display()))
}

/// Gives the number of refusals.
fn print(file: &Path, commands: techlog_domain::Commands) -> Result<u64> {
    let (mut lines, mut refused) = (Vec::new(), 0);
    if commands.is_empty() {
        eprintln!(
            "note: {} gives no command, since it is empty or the mapping passes it over",
            file.display()
        );
    }
    for parsed in commands.into_parsed() {
        match parsed {
            Ok(submission) => command::write(&submission, &mut lines)?,
            Err(refusal) => {
                eprintln!("{}: {}", file.display(), printable(&refusal.message));
                refused += 1;
            }
        }
    }
    std::io::stdout().write_all(&lines)?;
    Ok(refused)
}
