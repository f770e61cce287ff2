//! The HTTP routes. The OpenAPI document is made from this table, and the gateway takes each route's
//! role from it: a route that is not here is refused.

use schemars::{JsonSchema, Schema, SchemaGenerator};
use techlog_model::Receipt;
use techlog_views::query::{
    Destination, Explanation, Filter, Grouping, Page, Reliability, SeriesQuery, Tree,
};
use techlog_worker::{BlindSpot, Diagnosis, Due};

use crate::access::AccessRole::{self, Admin, Planner, Reporter, Viewer};
use crate::access::{NewSignInCode, NewToken, Redemption, SignInCode, Token};
use crate::answers::{
    Checkup, FleetReport, InputsStatus, LoggedEvent, MetricInUse, RuleFile, RulePreview, SiteStatus,
};
use crate::checkpoint::Checkpoint;
pub use crate::route_arguments::{
    AsOfQuery, Confirmable, Confirmation, Exporting, HandlingQuery, InfluxWrite, InputQuery, OnAsset,
    PhotoUpload, Readiness, Restoring, StepExportQuery,
};

pub const BINARY_TYPE: &str = "application/octet-stream";

pub const STEP_TYPE: &str = "model/step";

const DEVICE_TOKENS: &str =
    "The token may also be given as `Authorization: Token …`, or as the password of any user.";

type SchemaFn = fn(&mut SchemaGenerator) -> Schema;

#[derive(Clone, Copy)]
pub enum HttpBody {
    None,
    Json(SchemaFn),
    Media(&'static str),
    Commands,
    /// Whatever an input reads.
    Payload,
    Lines,
    Series,
    /// The bytes of a photo, of whichever type it has.
    Image,
    /// These two depend on the `{kind}` in the path.
    Records,
    Record,
}

pub struct Route {
    pub method: &'static str,
    pub path: &'static str,
    /// None if it needs no token.
    pub role: Option<AccessRole>,
    pub summary: &'static str,
    /// What OpenAPI says of it beyond the summary and the role.
    pub details: Option<&'static str>,
    pub query: Option<SchemaFn>,
    pub body: HttpBody,
    pub answer: HttpBody,
}

const fn json<T: JsonSchema>() -> HttpBody {
    HttpBody::Json(SchemaGenerator::subschema_for::<T>)
}

const fn route(
    method: &'static str,
    path: &'static str,
    role: AccessRole,
    summary: &'static str,
    answer: HttpBody,
) -> Route {
    Route {
        method,
        path,
        role: Some(role),
        summary,
        details: None,
        query: None,
        body: HttpBody::None,
        answer,
    }
}

const fn open(path: &'static str, summary: &'static str, media: &'static str) -> Route {
    Route { role: None, ..route("GET", path, Viewer, summary, HttpBody::Media(media)) }
}

const fn write(path: &'static str, summary: &'static str) -> Route {
    route("POST", path, Reporter, summary, HttpBody::None).query::<InfluxWrite>().body(HttpBody::Lines)
}

impl Route {
    /// Whether its senders are other makers' programs, which may give a token in ways of their own.
    pub fn is_for_devices(&self) -> bool {
        matches!(self.body, HttpBody::Payload | HttpBody::Lines)
    }

    const fn query<T: JsonSchema>(self) -> Route {
        Route { query: Some(T::json_schema), ..self }
    }

    const fn details(self, details: &'static str) -> Route {
        Route { details: Some(details), ..self }
    }

    const fn body(self, body: HttpBody) -> Route {
        Route { body, ..self }
    }
}

/// Only for its schema: the gateway takes `by` out and reads the rest as a filter.
#[derive(JsonSchema)]
#[expect(dead_code)]
struct Grouped {
    by: Option<Grouping>,
    #[serde(flatten)]
    filter: Filter,
}

pub const ROUTES: &[Route] = &[
    route(
        "POST",
        "/v1/commands",
        Reporter,
        "Give commands, and get a receipt for each",
        json::<Vec<Receipt>>(),
    )
    .query::<HandlingQuery>()
    .body(HttpBody::Commands),
    route("POST", "/v1/inputs/{id}", Reporter, "Give an input one payload", json::<Vec<Receipt>>())
        .details(DEVICE_TOKENS)
        .query::<InputQuery>()
        .body(HttpBody::Payload),
    route(
        "GET",
        "/v1/inputs",
        Viewer,
        "What each input has heard, and what none covers",
        json::<InputsStatus>(),
    ),
    write("/write", "Line protocol, as InfluxDB 1 takes it").details(
        "The token may also be given as `Authorization: Token …`, as the password of any user, or as the \
         parameter `p`.",
    ),
    write("/api/v2/write", "Line protocol, as InfluxDB 2 takes it").details(DEVICE_TOKENS),
    Route { answer: HttpBody::None, ..open("/ping", "What InfluxDB's clients ask first", "") },
    route("GET", "/v1/series", Viewer, "One metric of one asset over time", HttpBody::Series)
        .query::<SeriesQuery>(),
    route("GET", "/v1/status", Viewer, "The site's position, head and health", json::<SiteStatus>()),
    route("GET", "/v1/doctor", Viewer, "Every check of the site, with what to do", json::<Checkup>()),
    route("GET", "/v1/{kind}", Viewer, "A page of records", HttpBody::Records).query::<Filter>(),
    route("GET", "/v1/{kind}/{id}", Viewer, "One record", HttpBody::Record).query::<AsOfQuery>(),
    route("GET", "/v1/{kind}/{id}/history", Viewer, "The events of one record", json::<Page<LoggedEvent>>())
        .query::<Filter>(),
    route("POST", "/v1/photos", Reporter, "Attach a photo to a request or a report", json::<Receipt>())
        .details(
            "The body must arrive within 5 minutes, and its `Content-Type` does not count. The same bytes on \
             the same item are a duplicate, so an upload can be sent again, but one that asks for another \
             `security` is refused. A process takes 64 MiB of photos at once, and answers 429 beyond that.",
        )
        .query::<PhotoUpload>()
        .body(HttpBody::Media(BINARY_TYPE)),
    // The route above takes this path from `/v1/{kind}`.
    route("GET", "/v1/photos", Viewer, "A page of records", HttpBody::Records).query::<Filter>(),
    route("GET", "/v1/photos/{id}/file", Viewer, "The bytes of a photo", HttpBody::Image)
        .details("The status is 404 once the photo is removed, and 503 if its bytes are lost."),
    route("GET", "/v1/events", Viewer, "A page of the log", json::<Page<LoggedEvent>>()).query::<Filter>(),
    route("GET", "/v1/events/{id}", Viewer, "The event at a position", json::<LoggedEvent>())
        .query::<AsOfQuery>(),
    route("GET", "/v1/observations/{id}/tree", Viewer, "A composite and all that is in it", json::<Tree>())
        .query::<AsOfQuery>(),
    route("GET", "/v1/requests/{id}/why", Viewer, "The evidence behind a request", json::<Explanation>())
        .query::<AsOfQuery>(),
    route("GET", "/v1/rules/{id}/why-not", Viewer, "How a rule stands on an asset now", json::<Diagnosis>())
        .query::<OnAsset>(),
    route(
        "GET",
        "/v1/reliability",
        Viewer,
        "Reliability figures, the worst first",
        json::<Page<Reliability>>(),
    )
    .query::<Grouped>(),
    route("GET", "/v1/fleet-report", Viewer, "How the fleet fared in a period", json::<FleetReport>())
        .query::<Filter>(),
    route("GET", "/v1/blind-spots", Viewer, "Where a rule cannot fire, and why", json::<Page<BlindSpot>>())
        .query::<Filter>(),
    route(
        "GET",
        "/v1/destinations",
        Viewer,
        "How the deliveries to each destination stand",
        json::<Page<Destination>>(),
    ),
    route("GET", "/v1/due", Viewer, "The services to come, by date", json::<Page<Due>>()).query::<Filter>(),
    route(
        "GET",
        "/v1/metrics",
        Viewer,
        "The metrics that assets have sent, by name",
        json::<Page<MetricInUse>>(),
    )
    .query::<Filter>(),
    route("GET", "/v1/rule-file", Viewer, "The rule file in force", json::<RuleFile>()),
    route("PUT", "/v1/rule-file", Admin, "Put a rule file in force", json::<Receipt>())
        .body(json::<RuleFile>()),
    route(
        "POST",
        "/v1/rule-file/preview",
        Planner,
        "What a rule file would keep, start afresh and make due",
        json::<RulePreview>(),
    )
    .body(json::<RuleFile>()),
    route(
        "GET",
        "/v1/audit/archive",
        Viewer,
        "The whole log, for a caller who may see all of it",
        HttpBody::Media(BINARY_TYPE),
    )
    .query::<Exporting>(),
    route(
        "GET",
        "/v1/audit/checkpoint",
        Viewer,
        "The head, signed with the site's key",
        json::<Checkpoint>(),
    ),
    route("POST", "/v1/audit/restore", Admin, "Fill an empty site from an archive", json::<SiteStatus>())
        .query::<Restoring>()
        .body(HttpBody::Media(BINARY_TYPE)),
    route("POST", "/v1/confirm", Admin, "End a fault that waits for an operator", json::<SiteStatus>())
        .body(json::<Confirmation>()),
    route(
        "POST",
        "/v1/audit/skip",
        Admin,
        "Record the foreign messages at the log's end, and write on",
        json::<SiteStatus>(),
    ),
    route("GET", "/v1/step", Viewer, "Records as a PLCS file (ISO 10303-239)", HttpBody::Media(STEP_TYPE))
        .query::<StepExportQuery>(),
    route("POST", "/v1/rebuild", Admin, "Make this process's views again from the log", json::<SiteStatus>()),
    route("GET", "/v1/tokens", Admin, "The tokens, without their secrets", json::<Page<Token>>()),
    route("POST", "/v1/tokens", Admin, "Create a token", json::<Token>()).body(json::<NewToken>()),
    route("DELETE", "/v1/tokens/{id}", Admin, "Revoke the token of this name", json::<Token>()),
    route("POST", "/v1/sign-in-codes", Admin, "Make a code that gives a token once", json::<SignInCode>())
        .body(json::<NewSignInCode>()),
    Route {
        role: None,
        ..route(
            "POST",
            "/v1/sign-in-codes/redeem",
            Viewer,
            "Use a code up, and get its token",
            json::<Token>(),
        )
        .body(json::<Redemption>())
    },
    route(
        "GET",
        "/metrics",
        Viewer,
        "Rates, lags and latencies for Prometheus",
        HttpBody::Media("application/openmetrics-text"),
    ),
    open("/healthz", "Whether the process is alive", "text/plain"),
    open("/readyz", "Whether the site works, or else why not", "text/plain").query::<Readiness>(),
    open("/openapi.json", "This document", "application/json"),
];
