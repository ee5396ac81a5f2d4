//! The commands that scripts send with `ovs-appctl -t`, with Open vSwitch's words and layout.

mod bond;
mod datapath;
mod fdb;
mod mdb;
mod process;
mod stp;
mod time;
mod trace;

use std::ops::RangeInclusive;

use anyhow::{Context, Result, bail, ensure};
use futures::future::LocalBoxFuture;
use serde_json::Value;

pub use process::exit_asked;

use crate::Daemon;

struct Command {
    name: &'static str,
    usage: &'static str,
    arguments: RangeInclusive<usize>,
    /// Is given a number of arguments in that range.
    run: for<'a> fn(&'a Daemon, &'a [&'a str]) -> LocalBoxFuture<'a, Result<String>>,
}

const MANY: usize = usize::MAX;

macro_rules! commands {
    ($($name:literal $usage:literal $arguments:expr => $run:path,)*) => {
        const COMMANDS: &[Command] = &[$(Command {
            name: $name,
            usage: $usage,
            arguments: $arguments,
            run: |daemon, arguments| Box::pin($run(daemon, arguments)),
        }),*];
    };
}

commands! {
    "bond/disable-member" "port member" 2..=2 => bond::disable,
    "bond/enable-member" "port member" 2..=2 => bond::enable,
    "bond/hash" "mac [vlan] [basis]" 1..=3 => bond::hash,
    "bond/list" "" 0..=0 => bond::list,
    "bond/migrate" "port hash member" 3..=3 => bond::migrate,
    "bond/set-active-member" "port member" 2..=2 => bond::set_active,
    "bond/show" "[port]" 0..=1 => bond::show,
    "dpctl/dump-flows" "[--names] [dp]" 0..=3 => datapath::dump_flows,
    "dpif/show" "" 0..=0 => datapath::show,
    "exit" "[--cleanup]" 0..=1 => process::exit,
    "fdb/flush" "[bridge]" 0..=1 => fdb::flush,
    "fdb/show" "bridge" 1..=1 => fdb::show,
    "lacp/show" "[port]" 0..=1 => bond::show_lacp,
    "list-commands" "" 0..=0 => list_commands,
    "mdb/show" "bridge" 1..=1 => mdb::show,
    "netdev-dummy/receive" "name packet..." 2..=MANY => datapath::receive,
    "ofproto/trace" "{[dp_name] odp_flow | bridge br_flow} [--names] [packet]" 1..=4 => trace::trace,
    "rstp/show" "[bridge]" 0..=1 => stp::show_rapid,
    "stp/show" "[bridge]" 0..=1 => stp::show_classic,
    "time/stop" "" 0..=0 => time::stop,
    "time/warp" "[large_msecs] msecs" 1..=2 => time::warp,
    "upcall/show" "" 0..=0 => datapath::upcalls,
    "version" "" 0..=0 => process::version,
    "vlog/set" "{spec}" 0..=MANY => process::set_log_level,
}

pub async fn dispatch(daemon: &Daemon, name: &str, params: &[Value]) -> Result<String> {
    let Some(command) = COMMANDS.iter().find(|command| command.name == name) else {
        bail!(
            "{name:?} is not a valid command (use \"list-commands\" to see a list of valid commands)"
        );
    };
    let arguments: Option<Vec<_>> = params.iter().map(Value::as_str).collect();
    let arguments =
        arguments.with_context(|| format!("{name:?} command has a non-string argument"))?;
    let (least, most) = (command.arguments.start(), command.arguments.end());
    ensure!(arguments.len() >= *least, "{name:?} command requires at least {least} arguments");
    ensure!(arguments.len() <= *most, "{name:?} command takes at most {most} arguments");
    (command.run)(daemon, &arguments).await
}

async fn list_commands(_: &Daemon, _: &[&str]) -> Result<String> {
    let lines =
        COMMANDS.iter().map(|command| format!("  {:<23} {}\n", command.name, command.usage));
    Ok(lines.fold("The available commands are:\n".to_owned(), |text, line| text + &line))
}
