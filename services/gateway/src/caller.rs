//! Who is asking.

use techlog_domain::{Id, Origin};
use techlog_wire::access::AccessRole;

#[derive(Clone, Debug)]
pub struct Caller {
    /// The token's name, or None if the caller gave no token.
    pub name: Option<Id>,
    pub role: AccessRole,
    /// The highest level that the caller may see, or None for all.
    pub clearance: Option<Id>,
}

impl Caller {
    /// The caller who needs no token: whoever can reach an open site, or the files of a stopped one.
    pub const OPERATOR: Caller = Caller { name: None, role: AccessRole::Admin, clearance: None };

    pub fn origin(&self) -> Origin {
        Origin { actor: self.name.clone(), clearance: self.clearance.clone(), ..Origin::default() }
    }
}
