//! What the headers of an HTTP request or a NATS message say of its body.

use std::collections::BTreeMap;

use percent_encoding::percent_decode_str;
use techlog_model::text::excerpt;
use techlog_model::{Code, Refusal};

use crate::cloud_event::Attributes;

#[derive(Clone, Default)]
pub struct Headers {
    /// In lower case.
    pub content_type: String,
    /// Those of a CloudEvent in binary mode.
    pub attributes: Option<Attributes>,
}

impl Headers {
    /// Takes each name with its value. Clients differ in the case of the names.
    pub fn read<'a>(headers: impl Iterator<Item = (&'a [u8], &'a [u8])>) -> Result<Headers, Refusal> {
        let (mut content_type, mut attributes) = (None, BTreeMap::new());
        for (name, value) in headers {
            if name.eq_ignore_ascii_case(b"content-type") {
                content_type.get_or_insert_with(|| String::from_utf8_lossy(value).into_owned());
            } else if name.get(..3).is_some_and(|start| start.eq_ignore_ascii_case(b"ce-")) {
                let name = String::from_utf8_lossy(name).to_lowercase();
                let wrong =
                    |cause| Code::InvalidValue.because(format!("the header `{}` {cause}", excerpt(&name)));
                let value = attribute(value).map_err(wrong)?;
                if attributes.insert(name.clone(), value.clone()).is_some_and(|first| first != value) {
                    return Err(wrong("is given twice"));
                }
            }
        }
        // The NATS binding has the content type among the attributes.
        let content_type =
            content_type.or(attributes.remove("ce-datacontenttype")).unwrap_or_default().to_lowercase();
        let is_binary = !attributes.is_empty() && !content_type.starts_with("application/cloudevents");
        Ok(Headers { content_type, attributes: is_binary.then(|| Attributes::from_headers(attributes)) })
    }
}

/// As the bindings say: any quotes come off first, and then one round of percent-encoding.
fn attribute(written: &[u8]) -> Result<String, &'static str> {
    const NOT_UTF8: &str = "is not UTF-8; send it as UTF-8";
    let written = str::from_utf8(written).map_err(|_| NOT_UTF8)?.trim();
    let unquoted = match written.strip_prefix('"') {
        Some(quoted) => {
            unquoted(quoted).ok_or("has a quote that does not end with it; write a quote as %22")?
        }
        None => written.to_owned(),
    };
    Ok(percent_decode_str(&unquoted).decode_utf8().map_err(|_| NOT_UTF8)?.into_owned())
}

/// `rest` is what follows the opening quote.
fn unquoted(rest: &str) -> Option<String> {
    let (mut characters, mut text) = (rest.chars(), String::new());
    loop {
        match characters.next()? {
            '"' => return characters.next().is_none().then_some(text),
            '\\' => text.push(characters.next()?),
            other => text.push(other),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_attribute_is_unquoted_and_then_decoded_once() {
        for (written, meant) in [
            ("P-7", "P-7"),
            (r#""hall \"2\"""#, r#"hall "2""#),
            (r#""K%C3%BChler%207""#, "Kühler 7"),
            ("%22a%22%2520", r#""a"%20"#),
            ("100%", "100%"),
        ] {
            assert_eq!(attribute(written.as_bytes()).unwrap(), meant);
        }
        for written in ["%C0%A0", "%FC", r#""open"#, r#""a"b"#] {
            assert!(attribute(written.as_bytes()).is_err(), "{written}");
        }
    }

    #[test]
    fn an_attribute_that_is_given_twice_is_refused() {
        let headers = [("ce-subject", "P-7"), ("Ce-Subject", "P-8")];
        let read = Headers::read(headers.iter().map(|(name, value)| (name.as_bytes(), value.as_bytes())));
        assert_eq!(read.err().unwrap().message, "the header `ce-subject` is given twice");
    }
}
