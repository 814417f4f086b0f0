//! Faults that strike while a file set is built or removed.

use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use wbgen::data::{IoBackend, Op, Setup, Transport};
use wbgen::proto::nfs3::{Call, Status};
use wbgen::testing::faulty_server::Faults;

use crate::support::*;

#[test]
fn a_build_and_a_clean_come_through_loss_and_cuts() {
    on_each_link(&BOTH, |filer, setup| {
        let mut client = Client::open(&setup, &workload("getattr:1")).unwrap();
        let lose_reply = if setup.transport == Transport::Udp { 0.02 } else { 0.0 };
        filer.set(Faults { lose_reply, cut_connection: 0.02, ..Faults::default() });
        client.flawless_trial();
        assert_eq!(filer.listing().iter().filter(|line| line.ends_with(" f 4096")).count(), 200);
        assert_eq!(client.rig.clean().unwrap().files, 200);
        assert_eq!(filer.paths(), [""; 0]);
    });
}

#[test]
fn a_build_asks_again_when_the_server_drops_the_copy_of_a_running_call() {
    let filer = Filer::sound();
    let setup = Setup { connections: Some(1), ..filer.setup() };
    let mut client = Client::open(&setup, &workload("getattr:1")).unwrap();
    filer.set(Faults {
        drop_copies_of_running_calls: true,
        delay_reply: 0.2,
        delay: Duration::from_millis(200),
        cut_connection: 0.02,
        ..Faults::default()
    });
    client.flawless_trial();
}

#[test]
fn the_first_nfs_call_is_waited_for_like_any_other() {
    let filer = Filer::sound();
    filer.0.core().watch(|_, call| {
        if matches!(call, Call::Fsinfo(_)) {
            sleep(Duration::from_secs(4));
        }
    });
    assert_eq!(filer.client().rig.calls().calls[Op::Fsinfo], 1);
}

#[test]
fn set_up_gives_up_on_a_server_that_is_gone() {
    on_each_link(&BOTH, |mut filer, setup| {
        let mut client = Client::open(&setup, &every_procedure()).unwrap();
        // One back end meets it in a single call between trials, and the other in mid-build.
        if setup.io == Some(IoBackend::Epoll) {
            client.flawless_trial();
            filer.0.stop();
            return assert_refused(client.trial(), "stopped answering", "--timeout");
        }
        filer.set(failing(Op::Write, Status::JUKEBOX));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                wait_until("the build is under way", || filer.calls_seen(Op::Write) > 0);
                filer.0.stop();
            });
            assert_refused(client.trial(), "stopped answering", "carries on");
        });
    });
}

#[test]
fn an_interrupt_ends_a_build_on_a_frozen_server() {
    let filer = Filer::with(failing(Op::Write, Status::JUKEBOX));
    let run = filer.spawn("--rate 10 --files 50 --timeout 1h");
    wait_until("the build is under way", || filer.calls_seen(Op::Write) > 0);
    filer.0.lock().faults.frozen = true;
    sleep(Duration::from_secs(3));
    let began = Instant::now();
    run.signal(Signal::INT);
    assert_eq!(run.end().0, Some(130));
    assert!(began.elapsed() < Duration::from_secs(30));
}
