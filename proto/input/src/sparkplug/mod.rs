//! Sparkplug B. A birth names a device's metrics, later messages may give only their aliases, and a death
//! makes them unknown.

mod node;
mod payload;
mod samples;
mod value;

use std::collections::{BTreeMap, HashMap};
use std::sync::Mutex;

use techlog_model::text::{counted, excerpt};
use techlog_model::{Code, Datum, Id, Refusal, Span, Time, Value};

pub use self::node::Node;
use self::node::{Death, Definition, DeviceLife};
use self::payload::{MetricValue, Payload};
use self::samples::{SparkplugSample, SparkplugSamples};
use self::value::UnreadableValue;
use crate::device_time::believed;
use crate::groups::ObservationGroups;
use crate::lookup::{Lookup, LookupScope};
use crate::metrics::{MetricMapping, plain_name};
use crate::output::MessageOutput;
use crate::pattern::Variables;
use crate::settings::InputSettings;
use crate::{Context, SettingError};

const NAMESPACE: &str = "spBv1.0/";
const SOURCES_REMEMBERED: usize = 100_000;

/// `spBv1.0/GROUP/KIND/NODE/DEVICE`, perhaps with other levels before it.
#[derive(Clone, Copy, Default)]
struct Address<'a> {
    prefix: &'a str,
    group: &'a str,
    kind: &'a str,
    node: &'a str,
    /// Empty for the node itself.
    device: &'a str,
}

impl<'a> Address<'a> {
    fn of(topic: &'a str) -> Option<Address<'a>> {
        let (prefix, rest) = topic.split_once(NAMESPACE)?;
        let mut levels = rest.trim_end_matches('/').splitn(4, '/');
        let (group, kind, node) = (levels.next()?, levels.next()?, levels.next()?);
        let device = levels.next().unwrap_or_default();
        (kind.starts_with('D') != device.is_empty()).then_some(Address { prefix, group, kind, node, device })
    }
}

pub(crate) fn node_name(topic: &str) -> Option<String> {
    Address::of(topic).map(|Address { prefix, group, node, .. }| format!("{prefix}{group}/{node}"))
}

/// The topic and the payload that have the node of this topic send its births again.
pub fn rebirth_request(topic: &str, now: Time) -> Option<(String, Vec<u8>)> {
    let Address { prefix, group, node, .. } = Address::of(topic)?;
    let payload = payload::rebirth_request((now.micros() / 1_000).try_into().ok()?);
    Some((format!("{prefix}{NAMESPACE}{group}/NCMD/{node}"), payload))
}

pub(crate) struct SparkplugMapping {
    asset: Lookup,
    metrics: MetricMapping,
    asks_for_rebirth: bool,
    /// The group, node and device that last sent a birth for each asset. Devices on two nodes may share a
    /// name, which gets a warning.
    sources: Mutex<HashMap<Id, String>>,
}

/// The state of reading one message.
struct MessageReader<'a> {
    mapping: &'a SparkplugMapping,
    address: Address<'a>,
    variables: Variables<'a>,
    context: &'a Context<'a>,
    node: &'a mut Node,
    groups: ObservationGroups,
}

impl SparkplugMapping {
    pub fn new(settings: &InputSettings) -> Result<SparkplugMapping, SettingError> {
        Ok(SparkplugMapping {
            asset: Lookup::or_variable("asset", &settings.asset)?,
            metrics: MetricMapping::new(settings)?,
            asks_for_rebirth: settings.rebirth != Some(false),
            sources: Mutex::default(),
        })
    }

    pub fn read(
        &self,
        (bytes, topic): (&[u8], Option<&str>),
        variables: Variables,
        context: &Context,
        node: &mut Node,
        output: &mut MessageOutput,
    ) -> Result<(), Refusal> {
        // Commands, and the state of other hosts, say nothing of an asset.
        if topic.is_some_and(|topic| {
            topic.split('/').any(|level| level == "STATE") && Address::of(topic).is_none()
        }) {
            return Ok(());
        }
        let wrong = || Code::InvalidValue.because("it needs a topic like spBv1.0/GROUP/DDATA/NODE/DEVICE");
        let unaddressed = Address { kind: "NDATA", ..Address::default() };
        let address = topic.map_or(Some(unaddressed), Address::of).ok_or_else(wrong)?;
        let mut reader = MessageReader {
            mapping: self,
            address,
            variables,
            context,
            node,
            groups: ObservationGroups::default(),
        };
        let outcome = match address.kind {
            "NBIRTH" | "DBIRTH" => reader.birth(&Payload::read(bytes)?),
            "NDATA" | "DDATA" => reader.data(&Payload::read(bytes)?),
            "NDEATH" | "DDEATH" if !context.is_replay => reader.death(&Payload::read(bytes)?),
            "NDEATH" | "DDEATH" | "NCMD" | "DCMD" => Ok(()),
            _ => Err(wrong()),
        };
        reader.node.wants_rebirth &= self.asks_for_rebirth;
        reader.groups.put_out(output);
        outcome.unwrap_or_else(|refusal| output.refuse(refusal));
        Ok(())
    }
}

fn bd_seq(samples: &SparkplugSamples) -> Option<u64> {
    match samples.known.iter().find(|sample| sample.name == "bdSeq")?.content {
        Some(MetricValue::Long(number)) => Some(number),
        Some(MetricValue::Int(number)) => Some(number.into()),
        _ => None,
    }
}

impl<'a> MessageReader<'a> {
    fn scope<'s>(&self, device: &'s str) -> LookupScope<'s>
    where
        'a: 's,
    {
        let named = [("group", self.address.group), ("node", self.address.node), ("device", device)];
        let named = named.into_iter().filter(|(_, text)| !text.is_empty());
        LookupScope::of_variables(self.variables.iter().copied().chain(named).collect())
    }

    fn asset(&self, device: &str) -> Result<Id, Refusal> {
        self.mapping.asset.id(&mut self.scope(device))
    }

    /// Returns None if the time of receipt is to be used.
    fn time(&self, epoch_millis: Option<u64>) -> Result<Option<Time>, Refusal> {
        let Some(millis) = epoch_millis else { return Ok(None) };
        let wrong = || Code::InvalidTime.because(format!("the timestamp {millis} is not in milliseconds"));
        Ok(believed(value::time(millis).ok_or_else(wrong)?, self.context))
    }

    fn note_heard(&mut self, payload: &Payload) {
        let is_first = self.address.kind == "NBIRTH";
        let (heard, time) =
            (self.node.heard_until.filter(|_| !is_first), payload.timestamp.and_then(value::time));
        self.node.heard_until = heard.max(time);
        self.node.heard_at = time.map_or(self.node.heard_at, |_| self.context.received_at);
        // Values are sent only when they change, so a missed one would stay wrong until the next.
        self.node.wants_rebirth =
            self.node.has_missed_some(payload.seq, is_first) || self.node.wants_rebirth && !is_first;
    }

    fn birth(&mut self, payload: &Payload) -> Result<(), Refusal> {
        let (device, received_at) = (self.address.device, self.context.received_at);
        // A broker's copy of a birth may be older than the one that we have.
        if self.context.is_replay && self.node.life(device, received_at).is_some() {
            return Ok(());
        }
        let mut samples = SparkplugSamples::read(&payload.metrics, None)?;
        // A proper birth names every metric. One that gives bare aliases relies on an earlier birth, so it is
        // read as data.
        if !samples.unknown_aliases.is_empty() {
            return self.data(payload);
        }
        self.note_heard(payload);
        if let Some(unknown_from) = self.node.unknown_from(device, received_at) {
            // A birth tells what holds now, even of a value that last changed before the death.
            let is_old = |it: &&mut SparkplugSample| {
                !it.is_historical && it.epoch_millis.and_then(value::time) <= Some(unknown_from)
            };
            samples.known.iter_mut().filter(is_old).for_each(|sample| sample.epoch_millis = None);
            if let Some(time) = self.time(payload.timestamp)?.filter(|time| *time <= unknown_from) {
                self.node.wants_rebirth = true;
                let found = || format!("a birth is dated {time}, and the death before it {unknown_from}");
                self.context
                    .notes
                    .add("its values are unknown until it sends them again; check its clock", found);
            }
        }
        let life = self.life_of(&samples)?;
        self.note_names_of_one_metric(&life.metrics);
        if life.metrics.values().any(|definition| definition.metric.is_some()) {
            self.note_devices_of_one_asset(self.asset(device)?);
        }
        self.node.note_birth(device, life);
        self.take(payload, samples)
    }

    /// Builds the definitions and aliases of the metrics that these samples name.
    fn life_of(&self, samples: &SparkplugSamples) -> Result<DeviceLife, Refusal> {
        let (mut aliases, mut metrics) =
            (BTreeMap::from_iter(samples.aliases.iter().cloned()), BTreeMap::new());
        for sample @ SparkplugSample { name, alias, datatype, unit, .. } in &samples.known {
            if let Some(other) =
                alias.and_then(|alias| aliases.insert(alias, name.clone())).filter(|it| it != name)
            {
                let (name, other) = (excerpt(name), excerpt(&other));
                return Err(Code::InvalidValue.because(format!("`{other}` and `{name}` have the same alias")));
            }
            let metric = self.metric(sample).ok().flatten().filter(|_| sample.is_one_value());
            metrics.insert(name.clone(), Definition { datatype: *datatype, unit: unit.clone(), metric });
        }
        Ok(DeviceLife {
            born: self.context.received_at,
            death: None,
            bd_seq: bd_seq(samples),
            metrics,
            aliases,
        })
    }

    fn note_devices_of_one_asset(&self, asset: Id) {
        let Address { group, node, device, .. } = self.address;
        let source = excerpt(format!("{group}/{node}/{device}").trim_end_matches('/'));
        let Ok(mut sources) = self.mapping.sources.lock() else { return };
        if sources.len() < SOURCES_REMEMBERED
            && let Some(other) =
                sources.insert(asset.clone(), source.clone()).filter(|other| *other != source)
        {
            let found = || format!("`{other}` and `{source}` are both the asset `{}`", excerpt(&asset));
            self.context
                .notes
                .add("if they are two, give the input an `asset` such as \"{node}.{device}\"", found);
        }
    }

    fn note_names_of_one_metric(&self, metrics: &BTreeMap<String, Definition>) {
        let mut names = BTreeMap::new();
        for (name, metric) in metrics.iter().filter_map(|(name, it)| Some((name, it.metric.as_ref()?))) {
            if let Some(other) = names.insert(metric, name) {
                let found =
                    || format!("`{}` and `{}` are both the metric `{metric}`", excerpt(other), excerpt(name));
                self.context.notes.add("rename one of them on the device", found);
            }
        }
    }

    fn data(&mut self, payload: &Payload) -> Result<(), Refusal> {
        let life = self.node.life(self.address.device, self.context.received_at);
        let (samples, is_born) = (SparkplugSamples::read(&payload.metrics, life)?, life.is_some());
        let is_new =
            |sample: &SparkplugSample| life.is_none_or(|life| !life.metrics.contains_key(&sample.name));
        let has_new = samples.known.iter().any(is_new);
        self.note_heard(payload);
        self.node.wants_rebirth |= !is_born || !samples.unknown_aliases.is_empty();
        // A metric that no birth has named must become unknown at a death too.
        if has_new {
            self.node.add_to_life(self.address.device, self.life_of(&samples)?);
        }
        self.take(payload, samples)
    }

    /// Returns None for a metric that the mapping skips.
    fn metric(&self, sample: &SparkplugSample) -> Result<Option<Id>, Refusal> {
        Ok(Some(plain_name(&sample.name)?).filter(|metric| !self.mapping.metrics.skips(metric, self.context)))
    }

    /// Takes every value that can be read, and gives the refusal of the first that cannot.
    fn take(&mut self, payload: &Payload, samples: SparkplugSamples) -> Result<(), Refusal> {
        let (asset, mut scope) = (self.asset(self.address.device)?, self.scope(self.address.device));
        let mut outcome = samples.unknown_aliases.first().map_or(Ok(()), |alias| {
            let others = counted(samples.unknown_aliases.len() as u64, "value");
            Err(Code::NotFound.because(format!(
                "no birth has said what the alias {alias} means, so {others} could not be read; \
                 the edge node must send its births again"
            )))
        });
        for sample in samples.known {
            outcome = outcome.and(self.take_one(&asset, &mut scope, sample, payload.timestamp));
        }
        outcome
    }

    fn take_one(
        &mut self,
        asset: &Id,
        scope: &mut LookupScope<'a>,
        sample: SparkplugSample,
        sent_at: Option<u64>,
    ) -> Result<(), Refusal> {
        let Some(metric) = self.metric(&sample)? else { return Ok(()) };
        let datum = match sample
            .content
            .as_ref()
            .map_or(Ok(Datum::Null), |it| value::datum(it, sample.datatype))
        {
            Ok(datum) => datum,
            Err(UnreadableValue::NotOneValue) => {
                let found = || {
                    format!("`{}` is an array, a data set or bytes, and is not read", excerpt(&sample.name))
                };
                self.context.notes.add("send single values, or name it in `skip`", found);
                return Ok(());
            }
            Err(UnreadableValue::NoDataType) => {
                let cause = format!(
                    "no birth has given the data type of `{}`, and so its sign",
                    excerpt(&sample.name)
                );
                return Err(Code::NotFound.because(cause));
            }
        };
        let at = self.time(sample.epoch_millis.or(sent_at))?;
        if sample.is_historical && at.is_none() {
            return Err(Code::InvalidTime.because(format!("the historical value of `{metric}` has no time")));
        }
        let unit = self
            .mapping
            .metrics
            .unit(&metric, scope, self.context)?
            .or(sample.unit)
            .filter(|_| datum != Datum::Null);
        self.groups.add((asset.clone(), at), metric, Value { datum, unit });
        Ok(())
    }

    fn death(&mut self, payload: &Payload) -> Result<(), Refusal> {
        let (received_at, is_of_node) = (self.context.received_at, self.address.device.is_empty());
        if is_of_node
            && !self.node.is_death_of_present_life(
                bd_seq(&SparkplugSamples::read(&payload.metrics, None)?),
                received_at,
            )
        {
            self.node.wants_rebirth = true;
            return Ok(());
        }
        // A node's will is written when it connects, so its time is only believed if it is the latest.
        let heard_until = self.node.heard_until.filter(|time| *time >= Time::FIRST_OF_A_SET_CLOCK);
        let is_latest = |time: &Time| heard_until.map_or(!is_of_node, |heard| *time > heard);
        // Its next birth is dated by its own clock, so the death must be too, or it could fall after that.
        let silence = (received_at - self.node.heard_at).max(Span::TICK);
        let by_its_clock = heard_until.map_or(received_at, |heard| heard + silence);
        let at = self.time(payload.timestamp)?.filter(is_latest).unwrap_or(by_its_clock);
        if !is_of_node {
            self.note_heard(payload);
        }
        for device in if is_of_node { self.node.devices() } else { vec![self.address.device.into()] } {
            let Some(life) = self.node.unended_life(&device, received_at) else { continue };
            // A death that is delivered again keeps the time that it was first given.
            let (asset, death) = (self.asset(&device)?, life.death.unwrap_or(Death { received_at, at }));
            for metric in life.metrics.values().filter_map(|definition| definition.metric.clone()) {
                self.groups.add((asset.clone(), Some(death.at)), metric, Value::default());
            }
            self.node.note_death(&device, death);
        }
        Ok(())
    }
}
