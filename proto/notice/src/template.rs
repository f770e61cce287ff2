//! A body in a user's own form. Each value is escaped for the body's type, so text cannot change its shape.

use std::sync::Arc;

use minijinja::value::Serde;
use minijinja::{Environment, Output, UndefinedBehavior, Value};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use techlog_model::text::{printable, suggestion};

use crate::NoticeFields;

const NAME: &str = "template";
/// A template that fails to escape or to quote this text gives invalid JSON, which exposes the mistake.
const AWKWARD_TEXT: &str = "a \"quoted\\\" <text>\n&";

#[derive(Debug, thiserror::Error)]
pub enum TemplateError {
    #[error("line {line} of the template: {cause}")]
    Invalid { line: usize, cause: String },
    #[error("the template names `{name}`, which a notice does not have{hint}")]
    UnknownName { name: String, hint: String },
    #[error(
        "the template does not give JSON ({0}); put each text in quotes, like \"{{{{ title }}}}\", or write {{{{ title | tojson }}}}"
    )]
    NotJson(serde_json::Error),
}

impl From<minijinja::Error> for TemplateError {
    fn from(error: minijinja::Error) -> Self {
        let cause = error.detail().map_or_else(|| error.kind().to_string(), String::from);
        TemplateError::Invalid { line: error.line().unwrap_or(1), cause }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Escaping {
    Json,
    Xml,
    Form,
    Text,
}

impl Escaping {
    fn of(content_type: &str) -> Escaping {
        match content_type.to_ascii_lowercase() {
            name if name.contains("json") => Escaping::Json,
            name if name.contains("xml") || name.contains("html") => Escaping::Xml,
            name if name.contains("urlencoded") => Escaping::Form,
            _ => Escaping::Text,
        }
    }

    fn escape(self, text: &str) -> String {
        match self {
            Escaping::Json => {
                let quoted = serde_json::Value::from(text).to_string();
                quoted[1..quoted.len() - 1].into()
            }
            Escaping::Xml => text.chars().fold(String::new(), |mut escaped, c| {
                match c {
                    '&' | '<' | '>' | '"' | '\'' | '\n' | '\t' => {
                        escaped.push_str(&format!("&#{};", u32::from(c)))
                    }
                    // XML has no way to write these.
                    '\0'..' ' | '\u{fffe}' | '\u{ffff}' => escaped.push(' '),
                    _ => escaped.push(c),
                }
                escaped
            }),
            Escaping::Form => utf8_percent_encode(text, NON_ALPHANUMERIC).to_string(),
            Escaping::Text => printable(text),
        }
    }

    fn write(self, out: &mut Output, value: &Value) -> std::fmt::Result {
        match value.as_str() {
            Some(json) if value.is_safe() && self == Escaping::Json => out.write_str(json),
            _ if value.is_none() || value.is_undefined() => Ok(()),
            Some(text) => out.write_str(&self.escape(text)),
            None => out.write_str(&self.escape(&serde_json::to_string(value).unwrap_or_default())),
        }
    }
}

#[derive(Clone)]
pub struct Template {
    environment: Arc<Environment<'static>>,
    escaping: Escaping,
}

impl Template {
    /// It is tried at once, so that a mistake stops the start and not the first notice.
    pub fn new(source: String, content_type: &str) -> Result<Template, TemplateError> {
        let (mut environment, escaping) = (Environment::new(), Escaping::of(content_type));
        // An asset may lack a property, and a request an asset. Misspelt names are found below instead.
        environment.set_undefined_behavior(UndefinedBehavior::Chainable);
        environment.set_formatter(move |out, _, value| Ok(escaping.write(out, value)?));
        environment.add_template_owned(NAME, source)?;
        let template = Template { environment: environment.into(), escaping };
        template.check_names()?;
        for text in [Some(AWKWARD_TEXT), None] {
            template.body(&NoticeFields::example(text))?;
        }
        Ok(template)
    }

    /// Whether it names the request or its asset, and so gives blanks for a message that has none.
    pub fn needs_request(&self) -> bool {
        let names = self.environment.get_template(NAME).map(|it| it.undeclared_variables(false));
        names.is_ok_and(|names| names.contains("request") || names.contains("asset"))
    }

    fn check_names(&self) -> Result<(), TemplateError> {
        let fields = serde_json::json!(NoticeFields::example(None));
        let mut names = Vec::from_iter(self.environment.get_template(NAME)?.undeclared_variables(true));
        names.retain(|name| self.environment.globals().all(|(global, _)| global != name));
        names.sort();
        for name in names {
            let mut known = fields.as_object();
            for part in name.split('.').take_while(|part| *part != "properties") {
                let Some(field) = known.and_then(|known| known.get(part)) else {
                    let hint = suggestion(
                        part,
                        known.into_iter().flat_map(|known| known.keys()).map(String::as_str),
                    );
                    return Err(TemplateError::UnknownName { name, hint });
                };
                known = field.as_object();
            }
        }
        Ok(())
    }

    pub fn body(&self, fields: &NoticeFields) -> Result<Vec<u8>, TemplateError> {
        let made_up = fields.is_test().then(|| fields.with_test_request());
        let body = self.environment.get_template(NAME)?.render(Serde(made_up.as_ref().unwrap_or(fields)))?;
        if self.escaping == Escaping::Json {
            serde_json::from_str::<serde::de::IgnoredAny>(&body).map_err(TemplateError::NotJson)?;
        }
        Ok(body.into())
    }
}
