//! Where something stands in a message: a JSON path, or text with gaps. The first of several that is there counts.

use std::borrow::Cow;
use std::fmt;

use serde_json::Value;
use serde_json_path::JsonPath;
use techlog_model::{Code, Id, Refusal, limits};

use crate::SettingError;
use crate::pattern::{Variables, is_variable_name};
use crate::settings::Texts;

/// The field in which Techlog's own commands give their time.
const OWN_TIME: &str = "at";

/// What paths and gaps are looked up in.
pub struct LookupScope<'a> {
    /// The whole payload, which a path calls `$`.
    pub payload: &'a Value,
    /// The current record, which a path calls `@`.
    pub record: &'a Value,
    pub variables: Variables<'a>,
    /// The fields that were read as the asset, the time or the like. They do not become metrics.
    pub used: Vec<&'a Value>,
}

impl<'a> LookupScope<'a> {
    /// For a format that is not JSON.
    pub fn of_variables(variables: Variables<'a>) -> LookupScope<'a> {
        LookupScope { payload: &Value::Null, record: &Value::Null, variables, used: Vec::new() }
    }

    pub fn variable(&self, name: &str) -> Option<&'a str> {
        self.variables.iter().rfind(|(it, _)| *it == name).map(|(_, text)| *text)
    }

    /// Marks a field as used, if it is one of the payload's.
    pub fn set_aside(&mut self, found: Cow<'a, Value>) {
        if let Cow::Borrowed(field) = found {
            self.used.push(field);
        }
    }

    pub fn has_used(&self, field: &Value) -> bool {
        self.used.iter().any(|used| std::ptr::eq(*used, field))
    }
}

/// Finds a member by its exact name, or else by its name in any letter case.
pub fn member<'a>(object: &'a Value, name: &str) -> Option<&'a Value> {
    let members = object.as_object()?;
    let find =
        |is_it: fn(&str, &str) -> bool| members.iter().find(|(key, _)| is_it(key, name)).map(|(_, it)| it);
    // Most objects are small, and trying each key costs less than hashing one.
    if members.len() > 32 {
        return members
            .get(name)
            .or_else(|| (members.len() < 4_096).then(|| find(str::eq_ignore_ascii_case))?);
    }
    find(|a, b| a == b).or_else(|| find(str::eq_ignore_ascii_case))
}

pub struct Path {
    is_from_record: bool,
    /// The names of a plain path such as `@.tags.asset`, which is followed without running a query.
    names: Option<Vec<String>>,
    pub query: JsonPath,
}

impl Path {
    pub fn new(key: &'static str, written: &str) -> Result<Path, SettingError> {
        let wrong = |cause: &dyn fmt::Display| SettingError::invalid(key, format!("`{written}` {cause}"));
        let Some(rest) = written.strip_prefix(['$', '@']) else {
            return Err(wrong(&format_args!(
                "is no path; write a field as @.{}",
                written.trim_start_matches('.')
            )));
        };
        let names = Vec::from_iter(rest.split('.').skip(1).map(String::from));
        let is_plain =
            rest.is_empty() || rest.starts_with('.') && names.iter().all(|it| is_variable_name(it));
        // RFC 9535 has no `-` in a name after a dot, but devices do.
        let query =
            if is_plain { names.iter().map(|name| format!("['{name}']")).collect() } else { rest.to_owned() };
        let query = JsonPath::parse(&format!("${query}"))
            .map_err(|error| wrong(&format_args!("is no JSON path: {error}")))?;
        Ok(Path { is_from_record: written.starts_with('@'), names: is_plain.then_some(names), query })
    }

    pub fn is_plain(&self) -> bool {
        self.names.is_some()
    }

    pub fn is_whole_payload(&self) -> bool {
        self.names.as_ref().is_some_and(Vec::is_empty)
    }

    /// The name of the field that a plain path ends in.
    pub fn field(&self) -> Option<&str> {
        self.names.as_ref()?.last().map(String::as_str)
    }

    /// Whether this is the path of the field `at`. That must be in lower case, since `AT` is as likely to be
    /// an air temperature.
    pub fn is_own_time(&self) -> bool {
        self.names.as_ref().is_some_and(|names| *names == [OWN_TIME])
    }

    fn start<'a>(&self, scope: &LookupScope<'a>) -> &'a Value {
        if self.is_from_record { scope.record } else { scope.payload }
    }

    pub fn find<'a>(&self, scope: &LookupScope<'a>) -> Option<&'a Value> {
        let start = self.start(scope);
        match &self.names {
            Some(_) if self.is_own_time() => start.get(OWN_TIME),
            Some(names) => names.iter().try_fold(start, |object, name| member(object, name)),
            None => self.query.query(start).first(),
        }
    }
}

pub enum Piece {
    Literal(String),
    Variable(String),
    Path(Path),
}

pub enum LookupSource {
    Path(Path),
    Text(Vec<Piece>),
}

impl LookupSource {
    fn new(key: &'static str, written: &str) -> Result<LookupSource, SettingError> {
        if written.starts_with(['$', '@']) {
            return Path::new(key, written).map(LookupSource::Path);
        }
        let wrong =
            || SettingError::invalid(key, format!("in `{written}`, braces must hold a name or a path"));
        let (mut pieces, mut rest) = (Vec::new(), written);
        while let Some((literal, after)) = rest.split_once('{') {
            pieces.extend((!literal.is_empty()).then(|| Piece::Literal(literal.into())));
            let gap;
            (gap, rest) = after.split_once('}').ok_or_else(wrong)?;
            pieces.push(match gap {
                _ if gap.starts_with(['$', '@']) => Piece::Path(Path::new(key, gap)?),
                _ if is_variable_name(gap) => Piece::Variable(gap.into()),
                _ => return Err(wrong()),
            });
        }
        pieces.extend((!rest.is_empty() || pieces.is_empty()).then(|| Piece::Literal(rest.into())));
        Ok(LookupSource::Text(pieces))
    }

    /// The text, if it has no gap.
    pub fn literal(&self) -> Option<&str> {
        match self {
            LookupSource::Text(pieces) if let [Piece::Literal(text)] = &pieces[..] => Some(text),
            _ => None,
        }
    }

    pub fn path(&self) -> Option<&Path> {
        if let LookupSource::Path(path) = self { Some(path) } else { None }
    }

    pub fn value<'a>(&'a self, scope: &mut LookupScope<'a>) -> Option<Cow<'a, Value>> {
        match self {
            LookupSource::Path(path) => path.find(scope).map(Cow::Borrowed),
            LookupSource::Text(_) => self.text(scope).map(|text| Cow::Owned(text.into())),
        }
    }

    fn text<'a>(&'a self, scope: &mut LookupScope<'a>) -> Option<Cow<'a, str>> {
        let mut text_of = |piece: &'a Piece| match piece {
            Piece::Literal(text) => Some(Cow::Borrowed(text.as_str())),
            Piece::Variable(name) => scope.variable(name).map(Cow::Borrowed),
            Piece::Path(path) => text_at(path, scope),
        };
        match self {
            LookupSource::Path(path) => text_at(path, scope),
            LookupSource::Text(pieces) if let [only] = &pieces[..] => text_of(only),
            LookupSource::Text(pieces) => {
                pieces.iter().map(text_of).collect::<Option<String>>().map(Cow::Owned)
            }
        }
    }
}

fn text_at<'a>(path: &Path, scope: &mut LookupScope<'a>) -> Option<Cow<'a, str>> {
    let found = path.find(scope)?;
    let text = text_of(found)?;
    scope.used.push(found);
    Some(text)
}

/// None for null, a list or an object.
pub fn text_of(value: &Value) -> Option<Cow<'_, str>> {
    match value {
        Value::String(text) => Some(text.into()),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string().into()),
        _ => None,
    }
}

pub struct Lookup {
    key: &'static str,
    written: Vec<String>,
    pub sources: Vec<LookupSource>,
}

impl Lookup {
    pub fn new(key: &'static str, Texts(written): &Texts) -> Result<Lookup, SettingError> {
        let sources =
            written.iter().map(|written| LookupSource::new(key, written)).collect::<Result<_, _>>()?;
        Ok(Lookup { key, written: written.clone(), sources })
    }

    pub fn given(key: &'static str, written: &Option<Texts>) -> Result<Option<Lookup>, SettingError> {
        written.as_ref().map(|written| Lookup::new(key, written)).transpose()
    }

    /// Defaults to the variable that has the key's own name, as `{asset}` for `asset`.
    pub fn or_variable(key: &'static str, written: &Option<Texts>) -> Result<Lookup, SettingError> {
        Lookup::new(key, written.as_ref().unwrap_or(&Texts(vec![format!("{{{key}}}")])))
    }

    /// Refuses a bare word unless it is `allowed`, since the user far more likely meant a field of that name
    /// than a constant.
    pub fn with_literals(self, allowed: impl Fn(&str) -> bool) -> Result<Lookup, SettingError> {
        let mut words = self.sources.iter().filter_map(LookupSource::literal).filter(|word| !allowed(word));
        words.next().map(|word| Path::new(self.key, word)).transpose()?;
        Ok(self)
    }

    /// Its first place, as the settings have it.
    pub fn written(&self) -> &str {
        self.written.first().map_or("", String::as_str)
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.sources.iter().filter_map(LookupSource::path)
    }

    pub fn variables(&self) -> impl Iterator<Item = &str> {
        let pieces =
            self.sources.iter().flat_map(|it| if let LookupSource::Text(all) = it { &all[..] } else { &[] });
        pieces.filter_map(|piece| if let Piece::Variable(name) = piece { Some(name.as_str()) } else { None })
    }

    /// Returns the variable's name if the first source is a single variable, such as `{asset}`.
    pub fn first_variable(&self) -> Option<&str> {
        match self.sources.first()? {
            LookupSource::Text(pieces) if let [Piece::Variable(name)] = &pieces[..] => Some(name),
            _ => None,
        }
    }

    /// Returns the value of the first source that is present, even if that value is `null`.
    pub fn value<'a>(&'a self, scope: &mut LookupScope<'a>) -> Option<Cow<'a, Value>> {
        self.sources.iter().find_map(|source| source.value(scope))
    }

    /// Like [`Lookup::value`], but calls `on_several` if the path that gives the value finds others too.
    pub fn first_value<'a>(
        &'a self,
        scope: &mut LookupScope<'a>,
        on_several: impl Fn(),
    ) -> Option<Cow<'a, Value>> {
        self.sources.iter().find_map(|source| {
            let Some(path) = source.path().filter(|path| !path.is_plain()) else {
                return source.value(scope);
            };
            let found = path.query.query(path.start(scope));
            if found.len() > 1 {
                on_several();
            }
            found.first().map(Cow::Borrowed)
        })
    }

    /// Returns a name, a unit or a similar text. Its length is limited, since many records may each copy it.
    pub fn short_text<'a>(&'a self, scope: &mut LookupScope<'a>) -> Result<Option<Cow<'a, str>>, Refusal> {
        match self.sources.iter().find_map(|source| source.text(scope)) {
            Some(text) if text.len() > limits::ID_BYTES => Err(self
                .wrong(Code::TooLarge, format_args!("it is over the limit of {} bytes", limits::ID_BYTES))),
            text => Ok(text),
        }
    }

    pub fn required_text<'a>(&'a self, scope: &mut LookupScope<'a>) -> Result<Cow<'a, str>, Refusal> {
        self.short_text(scope)?.ok_or_else(|| self.missing())
    }

    pub fn id<'a>(&'a self, scope: &mut LookupScope<'a>) -> Result<Id, Refusal> {
        self.required_text(scope)?.parse().map_err(|cause| self.wrong(Code::InvalidValue, cause))
    }

    /// Returns the constant that applies when a message has none of the fields, such as `good` for a quality.
    pub fn default(&self) -> Result<&str, Refusal> {
        self.sources.iter().find_map(LookupSource::literal).ok_or_else(|| self.missing())
    }

    pub fn missing(&self) -> Refusal {
        Code::MissingField.because(format!("there is no {self}"))
    }

    pub fn wrong(&self, code: Code, cause: impl fmt::Display) -> Refusal {
        code.because(format!("the {self}: {cause}"))
    }
}

impl fmt::Display for Lookup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match self.key {
            "at" => "time",
            "values" => "object of values",
            "units" => "unit",
            "command" | "when" | "unless" | "skip_and_warn" => "field",
            other => other,
        };
        let places = self.written.iter().zip(&self.sources).filter(|(_, source)| source.literal().is_none());
        write!(
            f,
            "{what} at {}",
            Vec::from_iter(places.map(|(written, _)| format!("`{written}`"))).join(" or ")
        )
    }
}
