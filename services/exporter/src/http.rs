//! Just enough HTTP for `GET /metrics`, with bounds on connections, memory and time.

use std::convert::Infallible;
use std::time::Duration;

use bytes::Bytes;
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::header::{ALLOW, CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use metrics::{counter, describe_counter};
use tokio::net::{TcpListener, TcpStream};
use troupe_mail::rank;
use troupe_runtime::Mailbox;

use crate::actor::ExporterMessage;

/// A host has a scraper or two. Further connections are closed at once.
const MAX_CONNECTIONS: usize = 32;
const MAX_REQUEST_BYTES: usize = 16 * 1024;
const REQUEST_LIMIT: Duration = Duration::from_secs(5);
const CONNECTION_LIMIT: Duration = Duration::from_secs(30);
/// `accept` fails again at once for as long as the process is out of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub async fn serve(listener: TcpListener, mailbox: Mailbox<ExporterMessage>) {
    const REFUSED: &str = "troupe_scrape_refusals_total";
    describe_counter!(REFUSED, "Connections to the exporter closed because too many were open.");
    let refused = counter!(REFUSED);
    let mut connections = FuturesUnordered::new();
    loop {
        tokio::select! {
            biased;
            Some(()) = connections.next() => {}
            accepted = listener.accept() => match accepted {
                Ok(_) if connections.len() >= MAX_CONNECTIONS => refused.increment(1),
                Ok((stream, _)) => connections.push(converse(stream, &mailbox)),
                Err(_) => tokio::time::sleep(ACCEPT_PAUSE).await,
            },
        }
    }
}

async fn converse(stream: TcpStream, mailbox: &Mailbox<ExporterMessage>) {
    let service =
        service_fn(|request| async move { Ok::<_, Infallible>(respond(&request, mailbox).await) });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(REQUEST_LIMIT)
        .max_buf_size(MAX_REQUEST_BYTES)
        .keep_alive(false)
        .half_close(true)
        .serve_connection(TokioIo::new(stream), service);
    if let Ok(Err(error)) = tokio::time::timeout(CONNECTION_LIMIT, connection).await {
        tracing::debug!("a metrics client failed: {error}");
    }
}

async fn respond(
    request: &Request<Incoming>,
    mailbox: &Mailbox<ExporterMessage>,
) -> Response<Full<Bytes>> {
    let (status, text) = if request.uri().path() != "/metrics" {
        (StatusCode::NOT_FOUND, "The metrics are at /metrics.\n".to_owned())
    } else if ![Method::GET, Method::HEAD].contains(request.method()) {
        (StatusCode::METHOD_NOT_ALLOWED, "Use GET.\n".to_owned())
    } else {
        match mailbox.sender::<rank::Client>().ask(ExporterMessage::Scrape).await {
            Ok(text) => (StatusCode::OK, text),
            Err(error) => (StatusCode::SERVICE_UNAVAILABLE, format!("{error}\n")),
        }
    };
    let mut response = Response::new(Full::from(text));
    *response.status_mut() = status;
    let headers = response.headers_mut();
    let format = HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8");
    headers.insert(CONTENT_TYPE, format);
    headers.insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
    response
}
