//! The actor of one connection: it moves bytes between the socket and the session.

use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{self, Poll, Waker, ready};
use std::time::Duration;

use actix::{
    Actor, ActorContext, ActorFuture, ActorFutureExt, AsyncContext, Context, StreamHandler,
    WrapFuture,
};
use tokio::io::{AsyncReadExt, AsyncWrite};
use troupe_mail::rank;
use troupe_ofwire::Event;
use troupe_runtime::{Alarm, Mail, Reply};
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::openflow::Role;
use troupe_vocabulary::time::Time;

use crate::manager::Closure;
use crate::session::{Identity, Session};
use crate::transport::{Socket, Stream};

const TLS_HANDSHAKE_LIMIT: Duration = Duration::from_secs(15);
/// Reads in one turn, so that a fast sender leaves the thread to others in between.
const READS_PER_TURN: usize = 8;

#[derive(Debug)]
pub enum ConnectionMessage {
    /// Packet-driven.
    PacketIns(Vec<(IfaceId, Arc<Event>)>),
    Events(Arc<[Event]>),
    Role(Role),
    SettingsChanged,
    Flush(Reply<()>),
}

impl Mail for ConnectionMessage {
    type Receiver = rank::Owner;
}

pub struct Connection {
    /// `None` in an actor that was respawned: the connection is made again.
    socket: Option<Socket>,
    session: Session,
    alarm: Alarm,
    socket_task: Option<Waker>,
}

impl Connection {
    pub fn new(identity: Identity, socket: Option<Socket>, closed: Option<Reply<Closure>>) -> Self {
        let session = Session::new(identity, closed, Time::now());
        Self { socket, session, alarm: Alarm::default(), socket_task: None }
    }

    fn wake_socket_task(&mut self, _: &mut Context<Self>) {
        self.socket_task.iter().for_each(Waker::wake_by_ref);
    }
}

impl Actor for Connection {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        let Some(socket) = self.socket.take() else { return context.stop() };
        let ssl = self.session.switch().views.topology.load().ssl.clone();
        let opening = async move {
            let stream = tokio::time::timeout(TLS_HANDSHAKE_LIMIT, socket.open(ssl)).await;
            stream.unwrap_or_else(|_| Err(io::Error::other("the TLS handshake took too long")))
        };
        context.spawn(opening.into_actor(self).map(|stream, actor, context| match stream {
            Ok(stream) => _ = context.spawn(SocketTask::new(stream)),
            Err(error) => {
                actor.session.abort(error.to_string());
                context.stop();
            }
        }));
    }
}

impl StreamHandler<ConnectionMessage> for Connection {
    fn handle(&mut self, message: ConnectionMessage, context: &mut Context<Self>) {
        match message {
            ConnectionMessage::PacketIns(packets) => {
                self.session.queue_packet_ins(packets, Time::now())
            }
            ConnectionMessage::Events(events) => self.session.tell(&events),
            ConnectionMessage::Role(role) => self.session.set_role(role),
            ConnectionMessage::SettingsChanged => self.session.read_settings(),
            ConnectionMessage::Flush(done) => _ = done.send(()),
        }
        self.wake_socket_task(context);
    }
}

/// Runs for as long as the connection lasts.
struct SocketTask {
    stream: Box<dyn Stream>,
    is_read_to_end: bool,
    /// Writing has failed. What the peer sent before it left is still served.
    is_unwritable: bool,
    was_blocked: bool,
}

impl SocketTask {
    fn new(stream: Box<dyn Stream>) -> Self {
        Self { stream, is_read_to_end: false, is_unwritable: false, was_blocked: false }
    }

    fn read(&mut self, session: &mut Session, now: Time, task: &mut task::Context<'_>) {
        for _ in 0..READS_PER_TURN {
            let Some(input) = session.channel.input().filter(|_| !self.is_read_to_end) else {
                return;
            };
            let Poll::Ready(outcome) = pin!(self.stream.read_buf(input)).poll(task) else { return };
            match outcome {
                Ok(1..) => session.received(now),
                end => {
                    self.is_read_to_end = true;
                    session.note_end_of_input(end.err());
                }
            }
        }
        task.waker().wake_by_ref();
    }

    fn write(
        &mut self,
        session: &mut Session,
        now: Time,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        while let bytes @ [_, ..] = session.channel.unsent() {
            let mut count = bytes.len();
            if !self.is_unwritable {
                let outcome = Pin::new(&mut self.stream).poll_write(task, bytes);
                let was_blocked = std::mem::replace(&mut self.was_blocked, outcome.is_pending());
                match ready!(outcome) {
                    Ok(written @ 1..) => count = written,
                    _ => self.is_unwritable = true,
                }
                // Only a peer that reads makes room in a full socket.
                if was_blocked {
                    session.channel.note_life(now);
                }
            }
            session.channel.sent(count);
        }
        if self.is_unwritable {
            session.abandon_listing();
            return Poll::Ready(());
        }
        Pin::new(&mut self.stream).poll_flush(task).map(drop)
    }
}

impl ActorFuture<Connection> for SocketTask {
    type Output = ();

    fn poll(
        mut self: Pin<&mut Self>,
        actor: &mut Connection,
        context: &mut Context<Connection>,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        actor.socket_task.get_or_insert_with(|| task.waker().clone());
        let (session, now) = (&mut actor.session, Time::now());
        self.read(session, now, task);
        let could_read = session.channel.input().is_some();
        session.work(now, task);
        let had_room = session.channel.has_room();
        let is_flushed = self.write(session, now, task).is_ready();
        if session.is_aborted() || (is_flushed && had_room && session.is_finished()) {
            _ = Pin::new(&mut self.stream).poll_shutdown(task);
            context.stop();
            return Poll::Ready(());
        }
        let channel = &mut session.channel;
        if (!had_room && channel.has_room()) || (!could_read && channel.input().is_some()) {
            task.waker().wake_by_ref();
        }
        actor.alarm.set(session.deadline(), context, Connection::wake_socket_task);
        Poll::Pending
    }
}
