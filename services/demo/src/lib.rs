//! Internal to troupe: the self-contained demonstration.
//!
//! Everything that it makes is in namespaces that only its own processes hold, so the kernel
//! removes it all however the demonstration ends.

mod daemon;
mod namespace;
mod network;
mod traffic;

use std::io::Write;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use daemon::Daemon;
use network::Network;
use traffic::Echo;

/// How long anything may take. It is reached only if something is wrong.
const PATIENCE: Duration = Duration::from_secs(30);
const ROUND_TRIPS: usize = 200;

const MAP: &str = "\
troupe demo: three hosts and one daemon, in private namespaces

  alice 10.0.0.1 ──┐               ┌─ link1 ─┐
                   ├─ br0 ─ bond0 ─┤         ├─ upstream ── carol 10.0.0.3
  bob   10.0.0.2 ──┘               └─ link2 ─┘
";

const CONFIG: &str = r#"
[metrics]
listen = "off"

[[bridge]]
name = "br0"
port = [{ name = "alice" }, { name = "bob" }]
bond = [{ name = "bond0", members = ["link1", "link2"], primary = "link1" }]

[[bridge]]
name = "upstream"
port = [{ name = "carol" }, { name = "peer1" }, { name = "peer2" }]
"#;

/// Must be called before the process has a second thread.
pub fn run() -> Result<()> {
    namespace::isolate()?;
    let network = Network::build().context("cannot build the demo's network")?;
    say(MAP)?;
    let daemon = Daemon::start(CONFIG)?;
    let outcome = show_switching(&network, &daemon).and_then(|()| show_failover(&network));
    let log = daemon.stop();
    if let Err(error) = outcome {
        let log = log.unwrap_or_else(|also| also.to_string());
        anyhow::bail!("{error:#}\nThe daemon's log:\n{log}");
    }
    log?;
    say("\nDone, and nothing is left behind. Next: sudo troupe run -i DEVICE -i DEVICE")
}

/// Unlike `println!`, does not panic when the reader has gone.
fn say(text: impl AsRef<str>) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{}", text.as_ref())?)
}

fn show_switching(network: &Network, daemon: &Daemon) -> Result<()> {
    let kind = daemon.json("show")?["datapath"]["type"].take();
    say(format!("The daemon is ready, on the {} datapath.\n", kind.as_str().unwrap_or("?")))?;

    let mut echo = Echo::new(&network.alice, &network.bob)?;
    let mut times = (0..ROUND_TRIPS).map(|_| echo.round_trip()).collect::<Result<Vec<_>>>()?;
    times.sort();
    let median = times[ROUND_TRIPS / 2].as_micros();
    say(format!("alice to bob, UDP: {ROUND_TRIPS} round trips, median {median} µs"))?;

    let (bytes, time) = traffic::stream(&network.alice, &network.bob)?;
    let (megabytes, rate) = (bytes as f64 / 1e6, bytes as f64 * 8e-6 / time.as_secs_f64());
    say(format!("alice to bob, TCP: {megabytes:.1} MB arrived intact, at {rate:.0} Mbit/s"))?;

    let started = Instant::now();
    while daemon.json("flows")?["flows"].as_array().is_none_or(Vec::is_empty) {
        ensure!(started.elapsed() < PATIENCE, "the traffic earned no cached flow");
        echo.round_trip()?;
    }
    for (title, command) in [("Learned addresses", "fdb"), ("Cached flows", "flows")] {
        say(format!("\n{title}:\n$ troupe {command} br0"))?;
        say(daemon.command(&[command, "br0"])?.trim_end())?;
    }
    Ok(())
}

fn show_failover(network: &Network) -> Result<()> {
    let mut echo = Echo::new(&network.alice, &network.carol)?;
    echo.round_trip()?;
    say("\nalice talks to carol over bond0, and its active member, link1, loses its cable.")?;
    let longest = std::thread::scope(|scope| {
        let cut = scope.spawn(|| network.cut("peer1"));
        let (mut longest, mut since_cut) = (Duration::ZERO, 0);
        while since_cut < ROUND_TRIPS {
            since_cut += usize::from(cut.is_finished());
            longest = longest.max(echo.round_trip()?);
        }
        cut.join().ok().context("cannot cut the cable")?.map(|()| longest)
    })?;
    let millis = longest.as_secs_f64() * 1e3;
    say(format!("Traffic goes on over link2. The longest wait for an answer was {millis:.1} ms."))
}
