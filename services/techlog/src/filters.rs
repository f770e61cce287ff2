//! The flags that choose records, which `list`, `export` and `reliability` share.

use clap::Args;
use techlog_domain::query::Filter;
use techlog_domain::{Id, When};

#[derive(Args)]
pub struct AsOfArg {
    /// Answer with what was known at this position or recorded time
    ///
    /// A whole number is always a position, never an epoch count, and one past the end of the log is refused.
    /// A position counts together with all that its input caused.
    #[arg(long, value_name = "TIME|POSITION")]
    pub as_of: Option<String>,
}

impl AsOfArg {
    pub fn query(&self) -> [(&str, Option<&str>); 1] {
        [("as_of", self.as_of.as_deref())]
    }
}

#[derive(Args)]
#[command(next_help_heading = "Filters")]
pub struct Filters {
    /// About this asset
    #[arg(long, value_name = "ID")]
    asset: Option<Id>,
    /// Of this model
    #[arg(long, value_name = "ID")]
    model: Option<Id>,
    /// Such as open or unfinished for requests, active for episodes, untriaged for observations, overdue for requests and messages
    ///
    /// Others are withdrawn for episodes, dismissed for observations, flagged for requests, and attached or
    /// removed for photos.
    #[arg(long)]
    status: Option<Id>,
    /// Of this rule
    #[arg(long, value_name = "ID")]
    rule: Option<Id>,
    /// With this class, such as a kind of fault
    #[arg(long)]
    class: Option<Id>,
    /// Linked to this request
    #[arg(long, value_name = "ID")]
    request: Option<Id>,
    /// About another record, such as activity:ACT-1
    #[arg(long, value_name = "KIND:ID")]
    item: Option<String>,
    /// A state's, message's, relationship's or event's type
    #[arg(long = "type", value_name = "TYPE")]
    of_type: Option<Id>,
    /// A request's priority: low, normal, high or urgent
    #[arg(long)]
    priority: Option<Id>,
    /// On assets that have this property, of their own or from their model or parent
    #[arg(long, value_name = "NAME=VALUE")]
    property: Option<String>,
    /// On assets that are fitted to this one, at any depth
    #[arg(long, value_name = "ID")]
    parent: Option<Id>,
    /// Words that must all be in the text
    #[arg(long, value_name = "WORDS")]
    text: Option<String>,
    /// Parts of words, in any case, in an asset, a request or an order
    ///
    /// All the parts must be there. Assets are searched by id, name and model; requests by id, asset, title
    /// and description; orders by id, name and description. The ids of assets and requests are also found
    /// without their punctuation. Accents count, and only the first 1,000 characters of each text are read.
    #[arg(long, value_name = "WORDS")]
    search: Option<String>,
    /// The person or team that a request is assigned to
    #[arg(long, value_name = "NAME")]
    assignee: Option<Id>,
    /// From this time on
    #[arg(long, value_name = "TIME")]
    from: Option<When>,
    /// A date means the end of that day
    #[arg(long, value_name = "TIME")]
    to: Option<When>,
    /// Last first
    #[arg(long)]
    reverse: bool,
    /// At most this many [default: all]
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    #[command(flatten)]
    past: AsOfArg,
}

impl From<Filters> for Filter {
    fn from(filters: Filters) -> Filter {
        Filter {
            asset: filters.asset,
            model: filters.model,
            status: filters.status,
            rule: filters.rule,
            class: filters.class,
            request: filters.request,
            item: filters.item,
            of_type: filters.of_type,
            priority: filters.priority,
            property: filters.property,
            parent: filters.parent,
            text: filters.text,
            search: filters.search,
            assignee: filters.assignee,
            from: filters.from,
            to: filters.to,
            limit: filters.limit,
            reverse: filters.reverse.then_some(true),
            cursor: None,
            as_of: filters.past.as_of,
        }
    }
}
