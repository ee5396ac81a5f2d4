//! The loop that takes a frame through the stages.

use troupe_config::FailMode;
use troupe_views::Iface;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::openflow::{PacketInReason, PacketOut};

use crate::context::HASHED;
use crate::egress::{bond, mirror};
use crate::stack::{Step, Stop, Task, Walk};
use crate::{export, ingress, normal};

impl<'a> Walk<'_, 'a> {
    /// For a frame that came in by `iface`, now or before it was recirculated.
    pub fn run_frame(&mut self, iface: &'a Iface) {
        match self.context.flow.recirc_id {
            0 => self.enter(iface),
            HASHED => {
                if let Some(port) = self.context.mirrored_port(iface) {
                    mirror::claim_input(self.context, port);
                }
                self.stack.extend(export::arrive(self.context, iface).map(Task::EndExport));
                self.start_tables();
            }
            _ => bond::resume(self.context),
        }
        self.run();
    }

    pub fn run_packet_out(&mut self, packet_out: &'a PacketOut) {
        let Some(pipeline) = self.context.pipeline() else {
            return self.context.drop_because(DropReason::UnknownPort);
        };
        self.begin_tables(pipeline, false);
        self.enter_by(packet_out.in_port);
        self.tables.origin.reason = PacketInReason::PacketOut;
        self.stack.extend([Task::ActionSet, Task::Apply(&packet_out.actions)]);
        self.run();
    }

    fn run(&mut self) {
        let mut outcome = Ok(());
        loop {
            if !self.context.crossings.is_empty() {
                self.push_crossings();
            }
            let Some(task) = self.stack.pop() else { return };
            outcome = self.step(task, outcome);
        }
    }

    /// `outcome` is that of the task before. While it is a [`Stop`], tasks only clean up.
    fn step(&mut self, task: Task<'a>, outcome: Step) -> Step {
        match (task, outcome) {
            (Task::EndExport(arrival), _) => export::observe(self.context, &arrival),
            (Task::EndTables(start), _) => {
                self.end_tables(start, outcome);
                return Ok(());
            }
            (Task::EndRule { rule, is_resubmit }, _) => {
                self.context.depth -= 1;
                return outcome.and_then(|()| self.finish_rule(rule, is_resubmit));
            }
            (Task::EndResubmit(origin), _) => {
                self.unnest();
                self.tables.origin = origin;
            }
            (Task::EndActionSet, _) => self.unnest(),
            (Task::EndCopy(original), _) => {
                self.end_copy(*original);
                if let Err(Stop::Exit | Stop::Dropped) = outcome {
                    return Ok(());
                }
            }
            (Task::EndCrossing(near), _) => self.end_crossing(*near),
            (Task::Append(remainder), _) => self.append(*remainder),
            (Task::ActionSet, Ok(()) | Err(Stop::Exit)) => return self.begin_action_set(),
            (_, Err(_)) => {}

            (Task::Enter(iface), _) => self.enter(iface),
            (Task::Admit(iface), _) => self.admit(iface),
            (Task::Search { table, in_port, is_resubmit }, _) => {
                return self.search(table, in_port, is_resubmit);
            }
            (Task::Apply(actions), _) => return self.apply(actions),
            (Task::Execute(action), _) => {
                self.context.note(|| action.to_string());
                return self.run_action(action);
            }
            (Task::Buckets { id, entry, indexes }, _) => {
                return self.next_bucket(id, entry, indexes);
            }
            (Task::Cross(crossing), _) => self.cross(*crossing),
        }
        outcome
    }

    fn enter(&mut self, iface: &'a Iface) {
        let context = &mut *self.context;
        context.account(iface.counters.rx.clone());
        if context.bridge.is_mirror_output(iface.port) {
            if !ingress::takes_slow_protocol(context, iface) {
                context.drop_because(DropReason::MirrorOutput);
            }
            return;
        }
        if let Some(port) = context.mirrored_port(iface) {
            mirror::copy_input(context, port);
        }
        // Copies that cross a patch port come first.
        if context.crossings.is_empty() {
            self.admit(iface)
        } else {
            self.stack.push(Task::Admit(iface))
        }
    }

    fn admit(&mut self, iface: &'a Iface) {
        let context = &mut *self.context;
        self.stack.extend(export::arrive(context, iface).map(Task::EndExport));
        if !ingress::takes_slow_protocol(context, iface) && ingress::tree_admits(context, iface) {
            self.start_tables();
        }
    }

    fn start_tables(&mut self) {
        let context = &mut *self.context;
        let settings = &context.bridge.settings.openflow;
        let Some(pipeline) = context.pipeline() else {
            return match settings.fail_mode {
                FailMode::Standalone => normal::forward(context),
                FailMode::Secure => context.drop_because(DropReason::TableMiss),
            };
        };
        if let Err(reason) = ingress::check_settings(context, pipeline) {
            return context.drop_because(reason);
        }
        if pipeline.is_bypassed(settings) {
            context.note(|| {
                "standalone, and no controller is connected: the rules are set aside".into()
            });
            return normal::forward(context);
        }
        // A recirculated frame starts again at its first bridge, and so only that one may send it.
        self.begin_tables(pipeline, self.patch_path.is_empty());
        self.push_pipeline();
    }
}
