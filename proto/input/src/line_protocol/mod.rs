//! InfluxDB's line protocol. Each line is one reading, and goes straight into columns.

mod overlap;
mod stencil;
mod syntax;

use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use smol_str::SmolStr;
use techlog_model::quality::word_is_good;
use techlog_model::readings::{Cell, CellKind, Field, Reading, Shape};
use techlog_model::text::excerpt;
use techlog_model::{Code, Datum, Id, Refusal};
use techlog_wire::body::USUAL_READING_BYTES;
use techlog_wire::json::unmarked;

use self::overlap::SeriesOverlaps;
use self::stencil::{LineStencil, MatchedLine, TagUse};
use self::syntax::ParsedLine;
use crate::device_time::believed;
use crate::lookup::{Lookup, LookupScope};
use crate::metrics::{MetricMapping, ONLY_FIELD, plain_name};
use crate::output::MessageOutput;
use crate::pattern::Variables;
use crate::quality::{self, QualityReader};
use crate::settings::InputSettings;
use crate::{Context, Precision, SettingError};

const MEASUREMENT: &str = "measurement";
/// UTF-8 never has this byte, so it can separate the names in a key of `BodyReader::layouts`.
const SEPARATOR: u8 = 0xff;

pub struct LineMapping {
    asset: Lookup,
    metric: Option<Lookup>,
    precision: Option<Precision>,
    quality: Option<Lookup>,
    qualities: QualityReader,
    metrics: MetricMapping,
}

/// Lines with the same names and the same kinds of value share one of these.
struct LineLayout {
    shape: Arc<Shape>,
    /// For each field of the shape, its place in the line.
    places: Vec<usize>,
}

/// The state of reading one body.
struct BodyReader<'a> {
    mapping: &'a LineMapping,
    precision: Option<Precision>,
    variables: &'a Variables<'a>,
    context: &'a Context<'a>,
    /// The tags on which a metric's name or unit depends.
    naming_tags: Vec<&'a str>,
    spelling: Vec<u8>,
    layouts: HashMap<Vec<u8>, Rc<LineLayout>>,
    overlaps: SeriesOverlaps<'a>,
    stencil: LineStencil,
    /// The asset and layout of the last line that was fully parsed. `cells` and `texts` are always those of
    /// the very last line, even if the stencil matched it.
    last: Option<(Id, Rc<LineLayout>)>,
    cells: Vec<Cell>,
    texts: Vec<SmolStr>,
}

impl LineMapping {
    pub fn new(settings: &InputSettings) -> Result<LineMapping, SettingError> {
        let quality = Lookup::given("quality", &settings.quality)?;
        Ok(LineMapping {
            asset: Lookup::or_variable("asset", &settings.asset)?,
            metric: Lookup::given("metric", &settings.metric)?,
            precision: settings.precision,
            quality: quality.map(|it| it.with_literals(|word| word == "good")).transpose()?,
            qualities: QualityReader::new(settings),
            metrics: MetricMapping::new(settings)?,
        })
    }

    pub fn read(
        &self,
        (bytes, precision): (&[u8], Option<Precision>),
        variables: &Variables,
        context: &Context,
        output: &mut MessageOutput,
    ) {
        let mut body = BodyReader {
            mapping: self,
            precision: precision.or(self.precision),
            variables,
            context,
            naming_tags: self
                .metric
                .iter()
                .chain(self.metrics.lookups())
                .flat_map(Lookup::variables)
                .collect(),
            spelling: Vec::new(),
            layouts: HashMap::default(),
            overlaps: SeriesOverlaps::with_capacity(bytes.len() / USUAL_READING_BYTES),
            stencil: LineStencil::default(),
            last: None,
            cells: Vec::new(),
            texts: Vec::new(),
        };
        if let Ok(text) = str::from_utf8(unmarked(bytes)) {
            return body.read_lines(text, 1, output);
        }
        for (number, line) in (1..).zip(bytes.split(|byte| *byte == b'\n')) {
            match str::from_utf8(line) {
                _ if output.is_full() => break,
                Ok(line) => body.read_lines(line, number, output),
                Err(_) => output.refuse(Code::InvalidValue.because(format!("line {number} is not UTF-8"))),
            }
        }
    }
}

impl<'a> BodyReader<'a> {
    /// A faulty line is refused alone, and reading goes on with the next.
    fn read_lines(&mut self, text: &'a str, first_number: usize, output: &mut MessageOutput) {
        let (mut line, mut rest) = (ParsedLine::default(), text.trim_ascii_start());
        let (mut number, mut counted_bytes) = (first_number, 0);
        while !rest.is_empty() && !output.is_full() {
            let (after, outcome) = match self.stencil.fit(rest, &mut self.cells) {
                Some(MatchedLine { length, asset, series, time }) => {
                    (&rest[length..], self.put_out(asset, series, Some(time), output))
                }
                None => self.read_afresh(rest, &mut line, output),
            };
            if let Err(Refusal { code, message }) = outcome {
                let start = text.len() - rest.len();
                number += text[std::mem::replace(&mut counted_bytes, start)..start].matches('\n').count();
                output.refuse(code.because(format!("line {number}: {message}")));
            }
            rest = after.trim_ascii_start();
        }
    }

    fn scope<'s>(&self, line: &'s ParsedLine) -> LookupScope<'s>
    where
        'a: 's,
    {
        let tags = line.tags.iter().map(|(tag, text)| (&**tag, &**text));
        let mut variables = Vec::with_capacity(self.variables.len() + line.tags.len() + 2);
        variables
            .extend(self.variables.iter().copied().chain(tags).chain([(MEASUREMENT, &*line.measurement)]));
        LookupScope::of_variables(variables)
    }

    /// Parses the line that starts `text` in full. Returns the text after it, and the line's outcome.
    fn read_afresh(
        &mut self,
        text: &'a str,
        line: &mut ParsedLine<'a>,
        output: &mut MessageOutput,
    ) -> (&'a str, Result<(), Refusal>) {
        self.stencil.forget();
        let next_line = || &text[text.find('\n').unwrap_or(text.len())..];
        match (!text.starts_with('#')).then(|| line.read(text)) {
            None => (next_line(), Ok(())),
            Some(Err(error)) => (next_line(), Err(Code::InvalidValue.because(error.to_string()))),
            Some(Ok(after)) => (after, self.take(&text[..text.len() - after.len()], line, output)),
        }
    }

    fn take(
        &mut self,
        written: &str,
        line: &mut ParsedLine<'a>,
        output: &mut MessageOutput,
    ) -> Result<(), Refusal> {
        output.admit(written.len())?;
        let has_quality = self.apply_quality(line)?;
        let scope = &mut self.scope(line);
        let (asset, layout) = (self.mapping.asset.id(scope)?, self.layout(line, scope)?);
        self.cells.clear();
        self.texts.clear();
        self.cells
            .extend(layout.places.iter().map(|place| Cell::new(&line.fields[*place].1, &mut self.texts)));
        // Learning costs more than it saves while each line differs from the one before.
        if !has_quality && self.last.as_ref().is_some_and(|(_, last)| Rc::ptr_eq(last, &layout)) {
            let (asset, naming_tags) = (&self.mapping.asset, &self.naming_tags);
            self.stencil.learn(written, &layout.places, |tag| match tag {
                _ if naming_tags.contains(&tag) || tag == MEASUREMENT => TagUse::Other,
                _ if asset.first_variable() == Some(tag) => TagUse::Asset,
                _ if asset.variables().any(|name| name == tag) => TagUse::Other,
                _ => TagUse::Unused,
            });
        }
        self.last = Some((asset, layout));
        self.put_out(None, line.series, line.time, output)
    }

    /// Emits the current cells as a reading in the last layout. Without `asset`, the last line's asset is
    /// used.
    #[inline]
    fn put_out(
        &mut self,
        asset: Option<Id>,
        series: &'a str,
        time: Option<i64>,
        output: &mut MessageOutput,
    ) -> Result<(), Refusal> {
        let Some((last_asset, layout)) = &self.last else { return Ok(()) };
        let (asset, layout) = (asset.unwrap_or_else(|| last_asset.clone()), layout.clone());
        let wrong = |cause| Code::InvalidTime.because(format!("the time {}: {cause}", time.unwrap_or(0)));
        let time = time.map(|count| Precision::time(self.precision, count).map_err(wrong)).transpose()?;
        let at = time.and_then(|time| believed(time, self.context));
        self.overlaps.check((&asset, at), series, &layout, self.context.notes);
        let (shape, cells, texts) = (&layout.shape, &self.cells, &self.texts);
        let reading = Reading {
            asset: &asset,
            at: at.unwrap_or_default(),
            shape,
            cells,
            texts,
            own_id: None,
            details: None,
        };
        match at {
            Some(_) if !cells.is_empty() => output.push_reading(&reading),
            _ => output.push_values(asset.clone(), at, reading.values().iter().cloned().collect())?,
        }
        Ok(())
    }

    /// Takes the quality out of the fields, and makes the others null unless it is good. Says whether there
    /// is a field or a tag of its name.
    fn apply_quality(&self, line: &mut ParsedLine) -> Result<bool, Refusal> {
        let LineMapping { quality: Some(lookup), qualities, .. } = self.mapping else { return Ok(false) };
        let names = || lookup.paths().filter_map(|path| path.field());
        let Some(place) =
            names().find_map(|name| line.fields.iter().position(|(it, _)| it.eq_ignore_ascii_case(name)))
        else {
            // A tag of that name may as well be the grade of a product.
            let tag = line.tags.iter().find(|(tag, _)| names().any(|name| tag.eq_ignore_ascii_case(name)));
            if let Some((tag, text)) = tag.filter(|(_, text)| word_is_good(text) == Some(false)) {
                let found = || format!("the tag `{tag}={}` made no value null", excerpt(text));
                self.context.notes.add("if it is a quality, send it as a field", found);
            }
            return lookup.default().map(|_| tag.is_some());
        };
        let (name, written) = (&line.fields[place].0, line.fields[place].1.to_string());
        if qualities.guesses() && self.context.named_metrics.contains(&plain_name(name)?) {
            return Ok(true);
        }
        match qualities.text_is_good(&written, self.context.notes) {
            Some(is_good) => {
                line.fields.remove(place);
                line.fields.iter_mut().filter(|_| !is_good).for_each(|(_, datum)| *datum = Datum::Null);
            }
            None if qualities.guesses() => {}
            None => return Err(lookup.wrong(Code::InvalidValue, quality::unknown(&written))),
        }
        if line.fields.is_empty() {
            let found = || {
                format!("`{}` gave the quality `{}` and no field", excerpt(line.series), excerpt(&written))
            };
            self.context
                .notes
                .add("nothing says which metric that is of, so give those of this source a `max_age`", found);
        }
        Ok(true)
    }

    fn layout<'s>(
        &mut self,
        line: &'s ParsedLine,
        scope: &mut LookupScope<'s>,
    ) -> Result<Rc<LineLayout>, Refusal>
    where
        'a: 's,
    {
        self.spelling.clear();
        let tags = self.naming_tags.iter().map(|name| scope.variable(name).unwrap_or_default());
        for word in tags.chain([&*line.measurement]) {
            self.spelling.extend(word.bytes().chain([SEPARATOR]));
        }
        for (name, datum) in &line.fields {
            self.spelling.extend_from_slice(name.as_bytes());
            self.spelling.extend_from_slice(&[SEPARATOR, CellKind::of(datum) as u8]);
        }
        if let Some(known) = self.layouts.get(&self.spelling) {
            return Ok(known.clone());
        }
        let layout = Rc::new(self.mapping.learn(line, scope, self.context)?);
        self.layouts.insert(self.spelling.clone(), layout.clone());
        Ok(layout)
    }
}

impl LineMapping {
    #[cold]
    fn learn<'s>(
        &'s self,
        line: &'s ParsedLine,
        scope: &mut LookupScope<'s>,
        context: &Context,
    ) -> Result<LineLayout, Refusal> {
        let mut fields = Vec::new();
        for (place, (name, datum)) in line.fields.iter().enumerate() {
            scope.variables.push(("field", name));
            let metric = match &self.metric {
                Some(metric) => plain_name(&metric.required_text(scope)?)?,
                None => plain_name(if name == ONLY_FIELD { &line.measurement } else { name })?,
            };
            if !self.metrics.skips(&metric, context) {
                let unit = self.metrics.unit(&metric, scope, context)?.filter(|_| *datum != Datum::Null);
                fields.push((Field { metric, unit, kind: CellKind::of(datum) }, place));
            }
            scope.variables.pop();
        }
        fields.sort_by(|a, b| a.0.metric.cmp(&b.0.metric));
        if let Some(pair) = fields.windows(2).find(|pair| pair[0].0.metric == pair[1].0.metric) {
            return Err(
                Code::InvalidValue.because(format!("two fields are both the metric `{}`", pair[0].0.metric))
            );
        }
        let (fields, places) = fields.into_iter().unzip();
        Ok(LineLayout { shape: Shape { model: None, fields }.into(), places })
    }
}
