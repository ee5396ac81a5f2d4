use troupe_vocabulary::openflow::OpenFlowVersion;

use super::*;

const DIALECT: Dialect = Dialect::of(OpenFlowVersion::V1_3);
const ECHO: [u8; 8] = [4, 2, 0, 8, 0, 0, 0, 7];
const ECHO_REPLY: [u8; 8] = [4, 3, 0, 8, 0, 0, 0, 7];
const BARRIER: [u8; 8] = [4, 20, 0, 8, 0, 0, 0, 1];

fn at(millis: u64) -> Time {
    Time(0) + Duration::from_millis(millis)
}

fn feed(channel: &mut Channel, bytes: &[u8], now: Time) -> Option<u64> {
    channel.input()?.extend_from_slice(bytes);
    Some(channel.received(now))
}

fn drain(channel: &mut Channel) -> Vec<u8> {
    let mut all = Vec::new();
    while let bytes @ [_, ..] = channel.unsent() {
        let count = bytes.len().min(1001);
        all.extend_from_slice(&bytes[..count]);
        channel.sent(count);
    }
    assert_eq!(channel.queued_bytes(), 0);
    all
}

#[test]
fn frames_a_stream_that_comes_byte_by_byte() {
    let mut channel = Channel::new(at(0));
    let message = [4, 2, 0, 10, 0, 0, 0, 1, 8, 9];
    let counts: Vec<_> = message.iter().filter_map(|&b| feed(&mut channel, &[b], at(0))).collect();
    assert_eq!(counts, [0, 0, 0, 0, 0, 0, 0, 0, 0, 1]);
    assert_eq!(channel.peek().unwrap()[..], message);
}

#[test]
fn nothing_is_read_after_an_impossible_length() {
    let mut channel = Channel::new(at(0));
    let stream = [BARRIER, [4, 2, 0, 7, 0, 0, 0, 0], BARRIER].concat();
    assert_eq!(feed(&mut channel, &stream, at(0)), Some(2));
    assert_eq!(feed(&mut channel, &BARRIER, at(0)), Some(0));
    assert!(channel.is_garbled());
}

#[test]
fn an_overdue_echo_passes_requests_and_replies_but_splits_no_message() {
    let mut channel = Channel::new(at(0));
    (0..10 * CHUNK / 8).for_each(|_| channel.output().extend_from_slice(&BARRIER));
    channel.sent(3);
    feed(&mut channel, &[BARRIER, ECHO].concat(), at(0));
    assert_eq!(channel.deadline(None), Some(at(20)));
    assert!(channel.tick(at(20), DIALECT, None));
    assert_eq!(channel.deadline(None), None);
    assert_eq!(drain(&mut channel)[CHUNK - 3..][..8], ECHO_REPLY);
    channel.advance(at(20));
    assert_eq!(channel.peek(), None);
}

#[test]
fn a_peer_that_only_sends_echoes_fills_a_bounded_space() {
    let mut channel = Channel::new(at(0));
    let rounds = (0..10_000).take_while(|&round| {
        channel.tick(at(round * 30), DIALECT, None);
        channel.unsent();
        feed(&mut channel, &ECHO.repeat(512), at(round * 30)).is_some()
    });
    assert!(rounds.count() < 100);
    assert!(channel.queued_bytes() <= 2 * CHUNK);
}

#[test]
fn silence_draws_a_probe_and_then_ends_the_connection() {
    let (mut channel, probe) = (Channel::new(at(0)), Some(Duration::from_secs(5)));
    assert!(channel.tick(at(4999), DIALECT, probe) && drain(&mut channel).is_empty());
    assert!(channel.tick(at(5000), DIALECT, probe));
    assert_eq!(drain(&mut channel), [4, 2, 0, 8, 0, 0, 0, 0]);
    feed(&mut channel, &ECHO_REPLY, at(9000));
    assert!(channel.tick(at(14_000), DIALECT, probe) && channel.tick(at(18_999), DIALECT, probe));
    assert!(!channel.tick(at(19_000), DIALECT, probe));
}
