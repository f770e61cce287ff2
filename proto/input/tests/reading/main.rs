//! Payloads with what they must give. `tests/service/inputs` sends those of real devices by every way in.

mod json;
mod lines;
mod settings;
mod sparkplug;

use techlog_input::sparkplug::Node;
use techlog_input::{Context, Input, InputMessage, InputSettings, SettingError};
use techlog_model::{Id, NamedMetrics, Time, Tz};
use techlog_wire::headers::Headers;
use techlog_wire::notes::Notes;

const NOW: &str = "2026-01-05T12:00:00Z";

fn input(settings: &str) -> Result<Input, SettingError> {
    Input::new("in".into(), &InputSettings::new(toml::from_str(settings).unwrap())?)
}

struct Case {
    input: Input,
    topic: Option<String>,
    received_at: Time,
    is_replay: bool,
    zone: Tz,
    named_metrics: NamedMetrics,
    node: Node,
}

/// An input whose messages are of the asset `P`, unless they say otherwise.
#[track_caller]
fn given(settings: &str) -> Case {
    Case {
        input: input(settings).unwrap(),
        topic: None,
        received_at: NOW.parse().unwrap(),
        is_replay: false,
        zone: Tz::UTC,
        named_metrics: NamedMetrics::default(),
        node: Node::default(),
    }
}

impl Case {
    fn on(&mut self, topic: &str) -> &mut Case {
        self.topic = Some(topic.into());
        self
    }

    /// A line for each reading, as `P 10:00:00 p=1 bar`, then each other command, refusal and note.
    fn read(&mut self, payload: impl AsRef<[u8]>) -> Vec<String> {
        let (Case { received_at, is_replay, zone, .. }, notes) = (&*self, Notes::default());
        let context = Context {
            received_at: *received_at,
            stamps: false,
            is_replay: *is_replay,
            zone: *zone,
            named_metrics: &self.named_metrics,
            senml_percent: None,
            notes: &notes,
        };
        let (topic, headers) = (self.topic.as_deref(), &Headers::default());
        let asset = topic.is_none().then_some("P");
        let message = InputMessage { payload: payload.as_ref(), headers, topic, asset, precision: None };
        let commands = self.input.decode(message, &context, &mut self.node).into_parsed();
        let lines = commands.map(|parsed| parsed.map_or_else(|refusal| refusal.message, |it| shown(&it)));
        lines.chain(notes.take().into_values().map(|found| format!("note: {found}"))).collect()
    }

    /// `…` in a line stands for any text.
    #[track_caller]
    fn gives<const N: usize>(&mut self, payload: impl AsRef<[u8]>, expected: [&str; N]) -> &mut Case {
        let lines = self.read(payload);
        let fits = |(line, expected): (&String, &str)| match expected.contains('…') {
            true => expected.split('…').all(|part| line.contains(part)),
            false => line == expected,
        };
        assert!(lines.len() == N && lines.iter().zip(expected).all(fits), "{lines:#?}");
        self
    }
}

fn shown(submission: &techlog_model::Submission) -> String {
    match &submission.command {
        techlog_model::Command::RecordObservation(record) if record.has_only_values() => {
            let at = record.at.map_or("now".into(), |at| at.resolve(Tz::UTC).unwrap().to_string());
            let values = record.values.iter().map(|(metric, value)| format!(" {metric}={value}"));
            let at = at.trim_start_matches("2026-01-05T").trim_end_matches('Z');
            format!("{} {at}{}", record.asset.as_ref().unwrap(), String::from_iter(values))
        }
        _ => {
            let mut line = Vec::new();
            techlog_wire::command::write(submission, &mut line).unwrap();
            String::from_utf8(line).unwrap().trim().into()
        }
    }
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut packed, bytes).unwrap();
    packed.finish().unwrap()
}

#[test]
fn gzip_is_unpacked_up_to_the_limit_of_a_body() {
    let (flat, packed) = (&mut given("preset = 'flat'"), gzip(br#"{"p": 1}"#));
    flat.gives(&packed, ["P now p=1"]).gives(&packed[..packed.len() - 6], ["…cannot be unpacked…"]);
    flat.gives(gzip(&[b' '; 1 << 16]).repeat(10_000), ["…unpacks to more than the limit of 8388608 bytes…"]);
}

#[test]
fn a_replay_counts_only_with_a_time_of_its_own() {
    let flat = &mut Case { is_replay: true, ..given("preset = 'flat'") };
    flat.gives(r#"{"p": 1}"#, []).gives(r#"{"p": 1, "ts": 5}"#, ["note: …never set…"]);
    flat.gives(r#"{"p": 1, "ts": 1767607200}"#, ["P 10:00:00 p=1"]);
    Case { is_replay: true, ..given("preset = 'line-protocol'") }.gives("m p=1", []);
    Case { is_replay: true, ..given("preset = 'commands'") }
        .gives(r#"[{"n": "p", "v": 1, "t": 5}, {"n": "p", "v": 2, "t": 1767607200}]"#, ["P 10:00:00 p=2"])
        .gives(r#"{"type": "request.complete", "id": "WR-1"}"#, []);
}

#[test]
fn no_damage_to_a_payload_makes_any_preset_panic() {
    use rand::{Rng, SeedableRng};
    let random = &mut rand::rngs::StdRng::seed_from_u64(16);
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/devices")).unwrap();
    let mut payloads = Vec::from_iter(folder.map(|file| std::fs::read(file.unwrap().path()).unwrap()));
    payloads.sort();
    let mut refused = 0;
    for (preset, _) in techlog_input::PRESETS {
        let mut case = given(&format!("preset = '{preset}'\ntopic = 'spBv1.0/G/{{metric}}/N/{{asset}}'"));
        for mut payload in payloads.iter().filter(|it| it.len() < 1_000).cycle().take(600).cloned() {
            let place = random.random_range(0..payload.len());
            payload[place] =
                *b"\\\"=, \n{[\xc3\x00\xff9".get(random.random_range(0..14)).unwrap_or(&random.random());
            case.on(["spBv1.0/G/DBIRTH/N/D", "spBv1.0/G/DDATA/N/D", "spBv1.0/G/DDEATH/N/D"][place % 3]);
            let lines = case.read(payload);
            refused += lines.iter().filter(|line| line.starts_with("input `in`: ")).count();
        }
    }
    assert!(refused > 4_000, "only {refused} were refused");
}
