//! Who is asking.

use techlog_domain::{Id, Origin};
use techlog_wire::access::AccessRole;

#[derive(Clone, Debug)]
pub struct Caller {
    /// None unless it was authenticated.
    pub name: Option<Id>,
    pub role: AccessRole,
    /// None is no limit.
    pub clearance: Option<Id>,
}

impl Caller {
    /// Whoever can reach an open site, or the files of a stopped one.
    pub const OPERATOR: Caller = Caller { name: None, role: AccessRole::Admin, clearance: None };

    pub fn origin(&self) -> Origin {
        Origin { actor: self.name.clone(), clearance: self.clearance.clone(), ..Origin::default() }
    }
}
