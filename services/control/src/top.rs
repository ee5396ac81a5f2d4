//! `troupe top`: rates, worked out in the CLI from two readings of the daemon's counters.

use std::collections::HashMap;
use std::fmt::{self, Write as _};
use std::io::{IsTerminal, Read, Write, stdin, stdout};
use std::os::fd::AsFd;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use nix::poll::PollTimeout;

use crate::client::Client;
use crate::commands::{actors, bond, show};
use crate::sys::{self, Interrupt, Keyboard, Woken};
use crate::table::{bit_rate, joined, row, write_table};

const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);
const ENTER_SCREEN: &str = "\x1b[?1049h\x1b[?25l";
const CLEAR_SCREEN: &str = "\x1b[H\x1b[J";
const LEAVE_SCREEN: &str = "\x1b[?25h\x1b[?1049l";

#[derive(Debug, clap::Args)]
pub struct Top {
    /// The time between updates
    #[arg(short, long, value_name = "TIME", default_value = "1s")]
    #[arg(value_parser = humantime::parse_duration)]
    interval: Duration,
    /// Print this many updates as plain text, and end
    #[arg(short = 'n', long)]
    count: Option<usize>,
}

struct Reading {
    time: Instant,
    switch: show::Report,
    bonds: bond::Report,
    actors: actors::Report,
}

impl Reading {
    fn take(run_dir: &Path) -> Result<Self> {
        let mut client = Client::connect(run_dir)?;
        Ok(Self {
            switch: client.ask(&show::Show { bridge: None })?,
            time: Instant::now(),
            bonds: client.ask(&bond::Bonds::default())?,
            actors: client.ask(&actors::Actors {})?,
        })
    }

    fn interfaces(&self) -> impl Iterator<Item = (&str, &show::Interface)> {
        let bridges = self.switch.bridges.iter();
        bridges.flat_map(|bridge| bridge.interfaces().map(|(_, it)| (&*bridge.name, it)))
    }
}

impl Top {
    pub fn run(self, run_dir: &Path) -> Result<()> {
        ensure!(
            self.interval >= SHORTEST_INTERVAL,
            "the shortest interval is {SHORTEST_INTERVAL:?}"
        );
        let mut before = Reading::take(run_dir)?;
        let interrupt = Interrupt::catch()?;
        let screen = (self.count.is_none() && stdout().is_terminal()).then(Screen::enter);
        let has_keys = screen.as_ref().is_some_and(|screen| screen.keyboard.is_some());
        if let Some(screen) = &screen {
            screen.draw(&Update { before: &before, now: &before }.sections()?)?;
        }
        for _ in 0..self.count.unwrap_or(usize::MAX) {
            if !pause(self.interval, &interrupt, has_keys)? {
                break;
            }
            let now = Reading::take(run_dir)?;
            let sections = Update { before: &before, now: &now }.sections()?;
            match &screen {
                Some(screen) => screen.draw(&sections)?,
                None => writeln!(stdout(), "{}", sections.join("\n"))?,
            }
            before = now;
        }
        Ok(())
    }
}

/// Returns false if the user wants to leave.
fn pause(interval: Duration, interrupt: &Interrupt, has_keys: bool) -> Result<bool> {
    let (start, keys) = (Instant::now(), stdin());
    let inputs = Vec::from_iter(has_keys.then(|| keys.as_fd()));
    while let Some(left) = interval.checked_sub(start.elapsed()).filter(|it| it.as_millis() > 0) {
        match interrupt.wait(&inputs, PollTimeout::try_from(left).unwrap_or(PollTimeout::MAX))? {
            Woken::Interrupted => return Ok(false),
            Woken::TimedOut => {}
            Woken::Readable => {
                let mut typed = [0; 8192];
                if keys.lock().read(&mut typed)? == 0 || typed.contains(&b'q') {
                    return Ok(false);
                }
            }
        }
    }
    Ok(true)
}

struct Update<'a> {
    before: &'a Reading,
    now: &'a Reading,
}

impl Update<'_> {
    /// A counter that is new, or went back, has no rate yet.
    fn rate(&self, now: u64, before: Option<u64>) -> f64 {
        let seconds = (self.now.time - self.before.time).as_secs_f64().max(f64::EPSILON);
        now.saturating_sub(before.unwrap_or(now)) as f64 / seconds
    }

    fn sections(&self) -> Result<Vec<String>, fmt::Error> {
        let earlier: HashMap<_, _> =
            self.before.interfaces().map(|(_, it)| (&it.name, it)).collect();
        let rates = |now: &show::Interface| {
            let counts = |it: &show::Interface| {
                [it.rx_packets, it.rx_bytes, it.tx_packets, it.tx_bytes, it.upcalls, it.drops]
            };
            let (before, now) = (earlier.get(&now.name).map(|it| counts(it)), counts(now));
            std::array::from_fn(|index| self.rate(now[index], before.map(|it| it[index])))
        };
        let mut ports: Vec<_> = self.now.interfaces().map(|(br, it)| (br, it, rates(it))).collect();
        let load = |[_, rx_bytes, _, tx_bytes, ..]: [f64; 6]| rx_bytes + tx_bytes;
        ports.sort_by(|a, b| load(b.2).total_cmp(&load(a.2)));
        let sent =
            ports.iter().map(|(_, it, [.., tx_bytes, _, _])| (&*it.name, *tx_bytes)).collect();

        let mut table = String::new();
        let rows =
            ports.iter().map(|&(bridge, it, [rx, rx_bytes, tx, tx_bytes, upcalls, drops])| {
                let [rx_rate, tx_rate] = [rx_bytes, tx_bytes].map(|bytes| bit_rate(bytes * 8.0));
                let [rx, tx, upcalls, drops] = [rx, tx, upcalls, drops].map(f64::round);
                row![
                    format!("{bridge}/{}", it.name),
                    it.state,
                    rx,
                    rx_rate,
                    tx,
                    tx_rate,
                    upcalls,
                    drops
                ]
            });
        let headings = ["PORT", "STATE", ">RX/S", ">RX", ">TX/S", ">TX", ">UPCALLS/S", ">DROPS/S"];
        write_table(&mut table, headings, rows)?;
        let all = [self.datapath()?, table, self.bonds(&sent)?, self.mailboxes()?];
        Ok(all.into_iter().filter(|section| !section.is_empty()).collect())
    }

    fn datapath(&self) -> Result<String, fmt::Error> {
        let (now, before) = (&self.now.switch.datapath, &self.before.switch.datapath);
        let mut text = format!("{} datapath: {} flows, {} masks", now.kind, now.flows, now.masks);
        for (name, now, before) in [
            ("hits", now.hits, before.hits),
            ("upcalls", now.misses, before.misses),
            ("lost", now.lost, before.lost),
        ] {
            write!(text, ", {:.0} {name}/s", self.rate(now, Some(before)))?;
        }
        Ok(text + "\n")
    }

    fn bonds(&self, sent: &HashMap<&str, f64>) -> Result<String, fmt::Error> {
        let mut rows = Vec::new();
        for bond in &self.now.bonds.bonds {
            let sent = |member: &bond::Member| sent.get(&*member.name).copied().unwrap_or(0.0);
            let total = bond.members.iter().map(sent).sum::<f64>().max(f64::EPSILON);
            rows.extend(bond.members.iter().map(|member| {
                let (rate, share) = (bit_rate(sent(member) * 8.0), sent(member) / total);
                let bar =
                    format!("{:>3.0}% {}", share * 100.0, "#".repeat((share * 20.0) as usize));
                row![bond.name, member.name, member.state(bond), member.buckets.len(), rate, bar]
            }));
        }
        let mut table = String::new();
        if !rows.is_empty() {
            write_table(&mut table, ["BOND", "MEMBER", "STATE", ">BUCKETS", ">TX", "SHARE"], rows)?;
        }
        Ok(table)
    }

    fn mailboxes(&self) -> Result<String, fmt::Error> {
        let earlier = self.before.actors.actors.iter().map(|it| ((&it.actor, &it.id), it));
        let earlier: HashMap<_, _> = earlier.collect();
        let rates = self.now.actors.actors.iter().map(|now| {
            let before = earlier.get(&(&now.actor, &now.id));
            let handled = self.rate(now.messages, before.map(|it| it.messages));
            let shed = self.rate(now.shed_messages, before.map(|it| it.shed_messages));
            (now, handled.round() as u64, shed.round() as u64)
        });
        let mut rates: Vec<_> = rates.collect();
        rates
            .sort_by_key(|&(it, handled, shed)| std::cmp::Reverse((shed, it.queue_depth, handled)));
        let rows = (rates.into_iter()).map(|(it, handled, shed)| {
            row![it.actor, it.id, it.queue_depth, handled, shed, it.restarts]
        });
        let mut table = String::new();
        let headings = ["ACTOR", "ID", ">QUEUED", ">HANDLED/S", ">SHED/S", ">RESTARTS"];
        write_table(&mut table, headings, rows).map(|()| table)
    }
}

/// The terminal's alternate screen, which is left when this is dropped.
struct Screen {
    keyboard: Option<Keyboard>,
}

impl Screen {
    fn enter() -> Self {
        _ = write!(stdout(), "{ENTER_SCREEN}");
        Self { keyboard: Keyboard::take() }
    }

    fn draw(&self, sections: &[String]) -> std::io::Result<()> {
        let (rows, columns) = sys::terminal_size().unwrap_or((24, 80));
        let lines = fit(sections, rows).into_iter();
        let lines = lines.map(|line| line.chars().take(columns).collect::<String>());
        // One write, so that the terminal does not flicker.
        stdout().write_all(format!("{CLEAR_SCREEN}{}", joined(lines, "\n")).as_bytes())?;
        stdout().flush()
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        _ = write!(stdout(), "{LEAVE_SCREEN}").and_then(|()| stdout().flush());
    }
}

/// Shortens the longest sections, whose last rows are the least busy, until all fit.
fn fit(sections: &[String], rows: usize) -> Vec<&str> {
    let sections: Vec<Vec<_>> = sections.iter().map(|section| section.lines().collect()).collect();
    let height = |most: usize| sections.iter().map(|it| it.len().min(most) + 1).sum::<usize>();
    let most = (1..=rows).rev().find(|&most| height(most) <= rows + 1).unwrap_or(1);
    let lines = sections.into_iter().flat_map(|lines| lines.into_iter().take(most).chain([""]));
    lines.take(rows).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_screen_keeps_the_top_of_every_section() {
        let sections = ["a\n", "b\n1\n2\n3\n4\n", "c\n1\n"].map(str::to_owned);
        assert_eq!(fit(&sections, 8).join("|"), "a||b|1|2||c|1");
        assert_eq!(fit(&sections, 2).join("|"), "a|");
    }
}
