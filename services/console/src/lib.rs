//! The console: pages that are rendered here, and forms that give commands.
//!
//! Without JavaScript everything works except the live updates, the kept drafts, the suggestions of assets,
//! the values under the pointer, the figures that follow a moved limit, "Choose all" and the `/` key.

mod annotations;
mod asset;
mod audit;
mod backtest;
mod blind_spots;
pub mod chart;
mod comments;
mod consequences;
mod destinations;
mod dialog;
pub mod document;
mod due;
mod evidence;
mod fields;
mod fleet;
pub mod fleet_report;
mod form_key;
mod inputs;
mod layout;
mod messages;
mod moves;
mod multipart;
mod observation;
mod observation_tree;
mod order;
mod parts;
mod people;
mod photos;
mod plots;
mod queue;
mod record;
mod record_fields;
mod rejections;
mod report;
mod request;
mod request_actions;
mod rule_changes;
mod rules;
pub mod scores;
mod search;
mod session;
mod site_time;
mod start;
mod suggest;
mod triage;
mod typed_number;
mod visit;
mod whole_log;
mod work;

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use multipart::FileLimits;
use techlog_domain::{Code, Refusal};
use techlog_gateway::http::{HttpState, Problem};
use techlog_wire::access::AccessRole::{self, Admin, Planner, Reporter, Technician, Viewer};
use tokio::sync::Semaphore;
use visit::Visit;

type Answer = Result<Response, Refusal>;

/// What all visits share.
struct Console {
    /// A backtest, a suggestion or a verification reads the whole log, so only one runs at a time.
    whole_log_jobs: Arc<Semaphore>,
    forms_with_files: Arc<Semaphore>,
    uploads: start::Uploads,
}

/// A route cannot be added without its role, and takes files only if it has limits for them.
macro_rules! routes {
    ($($method:ident $path:literal $role:expr $(, $files:expr)? => $handler:expr,)+) => {
        /// Each route's method in lower case, and its path.
        #[doc(hidden)]
        pub const ROUTES: &[(&str, &str)] = &[$((stringify!($method), $path)),+];

        fn routes() -> Router<Arc<HttpState>> {
            Router::new()$(.route($path, $method(|State(http), Extension(console), request| serve(http, console, request, ($role, None$(.or(Some($files)))?), $handler))))+
        }
    };
}

routes! {
    get "/" Some(Viewer) => queue::page,
    post "/queue" Some(Planner) => queue::several::act,
    get "/search" Some(Viewer) => search::page,
    get "/triage" Some(Viewer) => triage::page,
    post "/triage" Some(Planner) => triage::answers::dismiss_several,
    post "/requests" Some(Planner) => triage::answers::raise,
    get "/requests/{id}" Some(Viewer) => request::page,
    post "/requests/{id}" Some(Technician), photos::FILES => request_actions::act,
    get "/orders/{id}" Some(Viewer) => order::page,
    post "/orders/{id}" Some(Technician) => order::complete,
    get "/assets" Some(Viewer) => asset::list::page,
    get "/assets/{id}" Some(Viewer) => asset::page,
    post "/assets/{id}" Some(Planner) => asset::change,
    get "/fleet" Some(Viewer) => fleet::page,
    get "/fleet/report" Some(Viewer) => fleet_report::page,
    get "/fleet/report.html" Some(Viewer) => fleet_report::download_document,
    get "/fleet/report.csv" Some(Viewer) => fleet_report::download_csv,
    get "/due" Some(Viewer) => due::page,
    get "/blind-spots" Some(Viewer) => blind_spots::page,
    get "/report" Some(Reporter) => report::page,
    post "/report" Some(Reporter), photos::FILES => report::submit,
    get "/report/assets" Some(Reporter) => report::names::suggest,
    get "/observations/{id}" Some(Viewer) => observation::page,
    post "/observations/{id}" Some(Reporter), photos::FILES => triage::answers::act,
    post "/photos/{id}" Some(Planner) => photos::remove,
    post "/destinations/{id}" Some(Planner) => destinations::act,
    get "/messages" Some(Viewer) => messages::list::page,
    get "/messages/{id}" Some(Viewer) => messages::page::show,
    post "/messages/{id}" Some(Reporter) => messages::actions::act,
    get "/rules" Some(Viewer) => rules::page,
    post "/rules/check" Some(Planner) => rules::check,
    post "/rules/backtest" Some(Planner) => rules::backtest,
    post "/rules/apply" Some(Admin) => rules::apply,
    post "/rules/first" Some(Planner) => start::first_rule::write,
    get "/rules/suggest" Some(Planner) => suggest::page,
    post "/rules/suggest" Some(Planner) => suggest::search,
    post "/rules/suggested" Some(Planner) => suggest::choose,
    get "/start" Some(Planner) => start::page,
    post "/start" Some(Planner), start::FILES => start::receive,
    get "/uploads/{id}" Some(Planner) => start::upload::page,
    post "/uploads/{id}" Some(Planner) => start::upload::act,
    get "/inputs" Some(Viewer) => inputs::page,
    get "/audit" Some(Viewer) => audit::events,
    post "/audit/verify" Some(Viewer) => audit::verify,
    get "/audit/rejections" Some(Viewer) => rejections::page,
    get "/audit/record" Some(Viewer) => record::page,
    get "/people" Some(Admin) => people::page,
    post "/people" Some(Admin) => people::make_code,
    get "/sign-in" None => session::page,
    post "/sign-in" None => session::sign_in,
    post "/sign-out" None => session::sign_out,
    get "/console.css" None => |_| file("text/css; charset=utf-8", [include_str!("console.css"), chart::STYLE, fleet_report::STYLE].concat()),
    get "/console.js" None => |_| file("text/javascript; charset=utf-8", [include_str!("console.js"), chart::SCRIPT, suggest::SCRIPT, include_str!("drafts.js")].concat()),
    get "/icon.svg" None => |_| file("image/svg+xml", include_str!("icon.svg").into()),
}

/// The pages, and the answer to an unknown path, for [`techlog_gateway::http::HttpServer::start`].
pub fn router() -> Router<Arc<HttpState>> {
    let console = Console {
        whole_log_jobs: Arc::new(Semaphore::new(1)),
        forms_with_files: Arc::new(Semaphore::new(multipart::FORMS_AT_ONCE)),
        uploads: start::Uploads::new(),
    };
    routes().fallback(not_found).layer(Extension(Arc::new(console)))
}

async fn file(media: &'static str, content: String) -> Answer {
    Ok(([(CONTENT_TYPE, media)], content).into_response())
}

async fn serve<F: Future<Output = Answer>>(
    http: Arc<HttpState>,
    console: Arc<Console>,
    request: Request,
    (needed, files): (Option<AccessRole>, Option<FileLimits>),
    handler: impl FnOnce(Visit) -> F,
) -> Response {
    let (parts, body) = request.into_parts();
    let mut visit = Visit::new(http, console, parts);
    let frame = visit.frame();
    let answer = match needed {
        Some(_) if !visit.admitted => return session::demand(&visit),
        Some(needed) => visit.caller.role.require(needed, "This"),
        None => Ok(()),
    };
    let mut written = None;
    let answer = async {
        answer?;
        visit.receive(body, files).await?;
        written = visit.written();
        handler(visit).await
    };
    answer.await.unwrap_or_else(|refusal| frame.refuse(&refusal, written.as_deref()))
}

/// A page for a browser, and JSON for a program.
async fn not_found(
    State(http): State<Arc<HttpState>>,
    Extension(console): Extension<Arc<Console>>,
    request: Request,
) -> Response {
    let visit = Visit::new(http, console, request.into_parts().0);
    if visit.wants_html() {
        return visit.frame().refuse(&Code::NotFound.because("there is no page at this address"), None);
    }
    Problem(Code::NotFound.because("there is no such route; /openapi.json lists them")).into_response()
}
