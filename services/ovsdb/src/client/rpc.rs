//! JSON-RPC 1.0 on a stream: objects back to back, with nothing between them.

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;

use super::Remote;

/// The largest configuration that troupe takes is about 5 MiB.
const MAX_MESSAGE_BYTES: usize = 64 << 20;
const READ_BYTES: usize = 64 << 10;

/// Finds where each object ends, looking at each byte once however the stream is cut up.
#[derive(Default)]
struct Framer {
    bytes: Vec<u8>,
    start: usize,
    scanned: usize,
    depth: usize,
    in_string: bool,
    is_escaped: bool,
}

impl Framer {
    fn next(&mut self) -> Result<Option<Value>> {
        while let Some(&byte) = self.bytes.get(self.scanned) {
            self.scanned += 1;
            match byte {
                _ if self.is_escaped => self.is_escaped = false,
                b'\\' if self.in_string => self.is_escaped = true,
                _ if self.depth == 0 && byte != b'{' && !byte.is_ascii_whitespace() => {
                    bail!("it does not speak JSON-RPC")
                }
                b'"' => self.in_string = !self.in_string,
                b'{' if !self.in_string => self.depth += 1,
                b'}' if !self.in_string => {
                    self.depth -= 1;
                    if self.depth == 0 {
                        let start = std::mem::replace(&mut self.start, self.scanned);
                        let message = serde_json::from_slice(&self.bytes[start..self.scanned]);
                        return message.map(Some).context("it sent bad JSON");
                    }
                }
                _ => {}
            }
        }
        self.bytes.drain(..std::mem::take(&mut self.start));
        self.scanned = self.bytes.len();
        ensure!(self.scanned <= MAX_MESSAGE_BYTES, "a message is over {MAX_MESSAGE_BYTES} bytes");
        Ok(None)
    }
}

pub struct Connection {
    stream: UnixStream,
    input: Framer,
    output: Vec<u8>,
}

impl Connection {
    pub async fn open(remote: &Remote) -> Result<Self> {
        let stream = UnixStream::connect(&remote.0).await?;
        Ok(Self { stream, input: Framer::default(), output: Vec::new() })
    }

    /// It leaves during [`Self::receive`]. There is one request at a time, so its method is its id.
    pub fn request(&mut self, method: &str, params: Value) {
        self.queue(&json!({"id": method, "method": method, "params": params}));
    }

    fn queue(&mut self, message: &Value) {
        self.output.extend_from_slice(message.to_string().as_bytes());
    }

    /// Answers echoes itself. Cancelling it loses nothing.
    pub async fn receive(&mut self) -> Result<Value> {
        loop {
            match self.input.next()? {
                Some(echo) if echo["method"] == "echo" => {
                    ensure!(self.output.len() <= MAX_MESSAGE_BYTES, "it does not read");
                    self.queue(&json!({"id": echo["id"], "result": echo["params"], "error": null}));
                }
                Some(message) => return Ok(message),
                None => self.exchange().await?,
            }
        }
    }

    /// The server reads nothing while it has something to write, so both must go on at once.
    async fn exchange(&mut self) -> Result<()> {
        let (mut reader, mut writer) = self.stream.split();
        self.input.bytes.reserve(READ_BYTES);
        tokio::select! {
            count = reader.read_buf(&mut self.input.bytes) => ensure!(count? > 0, "it hung up"),
            count = writer.write(&self.output), if !self.output.is_empty() => {
                self.output.drain(..count?);
            }
        }
        Ok(())
    }

    /// Makes a request. Use it only before any notification is due.
    pub async fn call(&mut self, method: &str, params: Value) -> Result<Value> {
        self.request(method, params);
        let mut reply = self.receive().await?;
        ensure!(reply["error"].is_null(), "it refused {method}: {}", reply["error"]);
        ensure!(reply["id"] == method, "it did not answer {method}");
        Ok(reply["result"].take())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn messages<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> Result<Vec<Value>> {
        let (mut framer, mut messages) = (Framer::default(), Vec::new());
        for piece in pieces {
            framer.bytes.extend_from_slice(piece);
            while let Some(message) = framer.next()? {
                messages.push(message);
            }
        }
        Ok(messages)
    }

    #[test]
    fn messages_may_be_split_anywhere() {
        let text = br#"{"a":{"b":"}\"{\\"}} {"c":[]}"#;
        for size in 1..text.len() {
            let expected = [json!({"a": {"b": "}\"{\\"}}), json!({"c": []})];
            assert_eq!(messages(text.chunks(size)).unwrap(), expected);
        }
    }

    #[test]
    fn other_protocols_and_endless_messages_are_refused() {
        let error = |text: &[u8]| messages([text]).unwrap_err().to_string();
        assert_eq!(error(b"}"), "it does not speak JSON-RPC");
        assert_eq!(error(b"{]}"), "it sent bad JSON");
        let bytes = vec![b' '; MAX_MESSAGE_BYTES + 1];
        let mut endless =
            Framer { bytes, scanned: MAX_MESSAGE_BYTES, depth: 1, ..Framer::default() };
        assert!(endless.next().unwrap_err().to_string().contains("over 67108864 bytes"));
    }

    proptest::proptest! {
        #[test]
        fn garbage_is_no_panic(text in r#"[{}\[\]"\\:,a1 ]{0,30}"#) {
            _ = messages(text.as_bytes().chunks(3));
        }
    }
}
