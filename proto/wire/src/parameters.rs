//! The parameters of a query string or a form.

use std::collections::BTreeMap;

use techlog_model::text::excerpt;
use techlog_model::{Code, Refusal};

/// A client that pages may add these to an address that has them. The last counts, and no record is lost by it.
const PAGING: [&str; 2] = ["limit", "cursor"];

/// An empty parameter is one left out. One that is given twice is refused, since only one value could count.
pub fn read(encoded: &[u8]) -> Result<BTreeMap<String, String>, Refusal> {
    let mut parameters = BTreeMap::new();
    for (name, value) in form_urlencoded::parse(encoded).filter(|(_, value)| !value.is_empty()) {
        if parameters.insert(name.to_string(), value.to_string()).is_some_and(|first| first != value)
            && !PAGING.contains(&&*name)
        {
            return Err(Code::InvalidValue
                .because(format!("`{}` is given twice; ask once for each value", excerpt(&name))));
        }
    }
    Ok(parameters)
}
