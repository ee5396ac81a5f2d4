//! `troupe capture`. The CLI taps the port's device itself, so a capture costs the daemon nothing,
//! changes no cached flow, and is the same on every datapath.

mod devices;
mod pcap;
mod tap;

use std::fs::File;
use std::io::{BufWriter, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::poll::PollTimeout;

use crate::sys::{self, Interrupt, Woken};
use devices::Source;

/// Between two looks for a signal, and two flushes.
const BATCH: usize = 64;
/// While nothing arrives, how often to see whether the devices are still there.
const DEVICE_CHECK: Duration = Duration::from_secs(1);

#[derive(Debug, clap::Args)]
pub struct Capture {
    /// A port, a bond or a bond's member
    port: String,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    write: Option<PathBuf>,
    /// Stop after this many frames
    #[arg(short, long, value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Only frames that go into the switch, or out of it
    #[arg(long)]
    direction: Option<Direction>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Direction {
    In,
    Out,
}

impl Capture {
    pub fn run(self, run_dir: &Path) -> Result<()> {
        let sources = devices::tap_port(run_dir, &self.port)?;
        let mut out = BufWriter::new(self.output()?);
        let interrupt = Interrupt::catch()?;
        pcap::write_header(&mut out)?;
        out.flush()?;
        eprintln!("capturing on {:?}; Ctrl-C ends it", self.port);

        let mut captured = 0;
        let outcome = self.copy(&sources, &interrupt, &mut out, &mut captured);
        let missed = sources.iter().filter_map(|source| sys::packet_drops(&source.tap.socket).ok());
        eprintln!("{captured} frames captured, {} missed", missed.map(u64::from).sum::<u64>());
        outcome
    }

    fn output(&self) -> Result<File> {
        if let Some(path) = self.write.as_ref().filter(|path| path.as_os_str() != "-") {
            return File::create(path).with_context(|| format!("cannot create {path:?}"));
        }
        ensure!(
            !std::io::stdout().is_terminal(),
            "a capture is binary; give --write FILE, or pipe it to `wireshark -k -i -` or `tshark -r -`"
        );
        Ok(std::io::stdout().as_fd().try_clone_to_owned()?.into())
    }

    fn copy(
        &self,
        sources: &[Source],
        interrupt: &Interrupt,
        out: &mut impl Write,
        captured: &mut u64,
    ) -> Result<()> {
        let sockets: Vec<_> = sources.iter().map(|source| source.tap.socket.as_fd()).collect();
        let mut buffer = vec![0; pcap::MAX_FRAME];
        loop {
            let woken = interrupt.wait(&sockets, PollTimeout::try_from(DEVICE_CHECK)?)?;
            for source in sources {
                for _ in 0..BATCH {
                    let Some(frame) = source.tap.read(&mut buffer)? else { break };
                    // On a device of its own, the host is the switch's neighbour; else the switch.
                    let is_inbound = frame.is_from_host == source.is_internal;
                    if self.direction.is_some_and(|only| (only == Direction::In) != is_inbound) {
                        continue;
                    }
                    pcap::write_frame(out, frame.time, frame.bytes, frame.length)?;
                    *captured += 1;
                    if self.count == Some(*captured) {
                        return Ok(out.flush()?);
                    }
                }
            }
            out.flush()?;
            match woken {
                Woken::Interrupted => return Ok(()),
                Woken::TimedOut => {
                    ensure!(sources.iter().any(Source::exists), "the device is gone")
                }
                Woken::Readable => {}
            }
        }
    }
}
