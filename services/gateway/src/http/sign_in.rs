//! Making and redeeming sign-in codes.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::routing::post;
use axum::{Extension, Json, Router};
use techlog_domain::{Code, Refusal};
use techlog_wire::access::{Redemption, SignInCode, Token};
use techlog_wire::command::typed;
use techlog_wire::json;
use url::{Host, Url};

use super::api::json_body;
use super::{HttpState, Problem, header, upload};
use crate::Caller;

/// The limit on a body that redeems a code is small, since its sender has no token.
const REDEMPTION_BYTES: usize = 4 << 10;

pub fn routes() -> Router<Arc<HttpState>> {
    Router::new().route("/v1/sign-in-codes", post(create)).route("/v1/sign-in-codes/redeem", post(redeem))
}

/// Whether the address leads only to the machine on which it is opened.
pub fn is_on_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        name => name == Some(Host::Domain("localhost")),
    }
}

impl HttpState {
    /// What links start with: `public_url`, or else the address that the caller used.
    pub fn base_url(&self, headers: &HeaderMap) -> Result<Url, Refusal> {
        let scheme = if self.is_reached_by_https(headers) { "https" } else { "http" };
        let used = || format!("{scheme}://{}", header(headers, "host")?).parse().ok();
        self.public_url().cloned().or_else(used).ok_or_else(|| {
            Code::InvalidValue.because("the request has no `Host` to make a link of; set `public_url`")
        })
    }
}

async fn create(
    State(http): State<Arc<HttpState>>,
    Extension(caller): Extension<Caller>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<SignInCode>, Problem> {
    let (wanted, base) = (json_body(body).await?, http.base_url(&headers)?);
    Ok(Json(http.tokens.create_code(&http.engine, wanted, &caller, &base).await?))
}

async fn redeem(State(http): State<Arc<HttpState>>, body: Body) -> Result<Json<Token>, Problem> {
    let Redemption { code } = typed(json::value(&upload::read(body, REDEMPTION_BYTES, |_| Ok(())).await?)?)?;
    Ok(Json(http.tokens.redeem_code(&http.engine, &code).await?))
}
