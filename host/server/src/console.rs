//! The web console's files. They hold no data, so they need no token.

use axum::Router;
use axum::response::IntoResponse;
use axum::routing::get;
use http::{HeaderMap, HeaderName, StatusCode, header};
use sha2::{Digest, Sha256};

macro_rules! bundled {
    ($name:literal) => {
        ($name, include_str!(concat!("../../../console/bundled/", $name)))
    };
}

const PAGE: &str = bundled!("index.html").1;
const FILES: [((&str, &str), &str); 4] = [
    (bundled!("main.js"), "text/javascript; charset=utf-8"),
    (bundled!("main.css"), "text/css; charset=utf-8"),
    (bundled!("icon.svg"), "image/svg+xml"),
    (bundled!("licenses.txt"), "text/plain; charset=utf-8"),
];
const POLICY: &str = "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self' data:; base-uri 'none'; \
    form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'; style-src 'self'";

fn headers(media_type: &str, policy: String, caching: &str) -> [(HeaderName, String); 6] {
    [
        (header::CONTENT_TYPE, media_type.to_owned()),
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::CACHE_CONTROL, caching.to_owned()),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff".to_owned()),
        (header::REFERRER_POLICY, "no-referrer".to_owned()),
        (HeaderName::from_static("cross-origin-opener-policy"), "same-origin".to_owned()),
    ]
}

/// The nonce lets the editor add its own style sheet.
async fn page() -> impl IntoResponse {
    let nonce = uuid::Uuid::new_v4().simple().to_string();
    (
        headers("text/html; charset=utf-8", format!("{POLICY} 'nonce-{nonce}'"), "no-store"),
        PAGE.replace("NONCE", &nonce),
    )
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.into_iter().fold(Router::new().route("/", get(page)), |router, ((name, text), media_type)| {
        let file = move |request: HeaderMap| async move {
            let tag = format!("\"{}\"", hex::encode(&Sha256::digest(text)[..16]));
            let is_known = request.get(header::IF_NONE_MATCH).is_some_and(|known| *known == *tag);
            let (status, body) = if is_known { (StatusCode::NOT_MODIFIED, "") } else { (StatusCode::OK, text) };
            (status, headers(media_type, POLICY.to_owned(), "no-cache"), [(header::ETAG, tag)], body)
        };
        router.route(&format!("/console/{name}"), get(file))
    })
}
