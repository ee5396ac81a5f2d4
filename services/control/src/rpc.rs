//! JSON-RPC 1.0 as `ovs-appctl` speaks it: objects back to back, with nothing between them.

use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use tokio::io::{AsyncRead, AsyncReadExt};

/// Room for several of the largest frames, in hexadecimal.
const MAX_REQUEST_BYTES: usize = 1 << 20;
const READ_BYTES: usize = 16 * 1024;
/// How long a client may take to send a request, or to read a response.
pub const CLIENT_LIMIT: Duration = Duration::from_secs(60);

#[derive(Debug, Serialize, Deserialize)]
pub struct Request {
    pub method: String,
    #[serde(default)]
    pub params: Vec<Value>,
    #[serde(default)]
    pub id: Value,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Response {
    pub id: Value,
    pub result: Option<Box<RawValue>>,
    pub error: Option<String>,
}

impl Response {
    pub fn new(id: Value, outcome: Result<Box<RawValue>>) -> Self {
        match outcome {
            Ok(result) => Self { id, result: Some(result), error: None },
            Err(error) => Self { id, result: None, error: Some(format!("{error:#}\n")) },
        }
    }
}

/// Takes the next request out of `buffer`, reading as needed. `None` once the client has left.
pub async fn read_request(
    stream: &mut (impl AsyncRead + Unpin),
    buffer: &mut Vec<u8>,
) -> Result<Option<Request>> {
    loop {
        let mut requests = serde_json::Deserializer::from_slice(buffer).into_iter();
        match requests.next() {
            Some(Ok(request)) => {
                let used = requests.byte_offset();
                buffer.drain(..used);
                return Ok(Some(request));
            }
            Some(Err(error)) if !error.is_eof() => {
                return Err(anyhow!("this is not a JSON-RPC request: {error}"));
            }
            _ => {}
        }
        let room = MAX_REQUEST_BYTES.saturating_sub(buffer.len());
        ensure!(room > 0, "a request may have at most {MAX_REQUEST_BYTES} bytes");
        buffer.reserve(READ_BYTES);
        if (&mut *stream).take(room as u64).read_buf(buffer).await.unwrap_or(0) == 0 {
            return Ok(None);
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    fn methods(mut stream: impl AsyncRead + Unpin) -> Result<Vec<String>> {
        let mut buffer = Vec::new();
        let mut next = || read_request(&mut stream, &mut buffer).now_or_never().unwrap();
        std::iter::from_fn(|| next().transpose()).map(|request| Ok(request?.method)).collect()
    }

    #[test]
    fn requests_may_be_split_anywhere() {
        let text = br#"{"method":"a","params":["}\u00e9"],"id":-1.5e3} {"method":"b","id":null}"#;
        for split in 0..text.len() {
            let (head, tail) = text.split_at(split);
            assert_eq!(methods(head.chain(tail)).unwrap(), ["a", "b"], "split at {split}");
        }
    }

    #[test]
    fn garbage_and_endless_requests_are_refused() {
        let error = |stream: &[u8]| methods(stream).unwrap_err().to_string();
        assert!(error(b"GET / HTTP/1.1\r\n").contains("not a JSON-RPC request"));
        assert!(error(br#"{"params":[]}"#).contains("missing field `method`"));
        let endless = format!(r#"{{"method":"{}"#, "x".repeat(MAX_REQUEST_BYTES));
        assert!(error(endless.as_bytes()).contains("at most 1048576 bytes"));
    }
}
