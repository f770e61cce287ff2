//! Refusals as HTTP answers.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use techlog_domain::{Code, Refusal};
use techlog_wire::answers::ErrorAnswer;

pub struct Problem(pub Refusal);

impl<E: Into<Refusal>> From<E> for Problem {
    fn from(error: E) -> Self {
        Problem(error.into())
    }
}

pub fn status_of(code: Code) -> StatusCode {
    match code {
        Code::NotFound => StatusCode::NOT_FOUND,
        Code::Unauthenticated => StatusCode::UNAUTHORIZED,
        Code::Forbidden => StatusCode::FORBIDDEN,
        Code::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        Code::IdTaken | Code::KeyReused | Code::NotEmpty | Code::Cycle | Code::ForbiddenMove => {
            StatusCode::CONFLICT
        }
        Code::Busy => StatusCode::TOO_MANY_REQUESTS,
        Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        Code::InvalidRules => StatusCode::UNPROCESSABLE_ENTITY,
        _ => StatusCode::BAD_REQUEST,
    }
}

/// Adds the headers that go with the status.
pub fn respond(status: StatusCode, body: impl IntoResponse) -> Response {
    let mut response = (status, body).into_response();
    let (name, value) = match status {
        StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => (header::RETRY_AFTER, "1"),
        StatusCode::UNAUTHORIZED => (header::WWW_AUTHENTICATE, "Bearer"),
        _ => return response,
    };
    response.headers_mut().insert(name, HeaderValue::from_static(value));
    response
}

pub fn wrong_method() -> Response {
    let error = Code::NotFound.because("this route does not take that method; /openapi.json lists them");
    respond(StatusCode::METHOD_NOT_ALLOWED, Json(ErrorAnswer { error }))
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        respond(status_of(self.0.code), Json(ErrorAnswer { error: self.0 }))
    }
}
