//! tshark's view of the wire.

use std::collections::{BTreeMap, BTreeSet};
use std::net::UdpSocket;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use crate::support::{Calls, calls_by_number, from_script, sh, wait_until};

const DISCARD_PORT: u16 = 9;

pub struct Capture {
    dumpcap: Child,
    file: NamedTempFile,
    host: &'static str,
}

#[derive(Debug)]
pub struct Decoded {
    pub calls: Calls,
    pub replies: Calls,
    /// Those in the replies of version 4, by number.
    pub operations: BTreeMap<u32, u64>,
    /// The numbers of the frames.
    pub malformed: Vec<String>,
}

impl Capture {
    /// Returns once frames to `host`, which `interface` reaches, are being captured.
    pub fn start(interface: &str, host: &'static str) -> Capture {
        let file = NamedTempFile::new_in(from_script("SCRATCH_DIR")).unwrap();
        // Trains of datagrams are then split before they are captured, as they are on a wire.
        sh(&format!("ip link set {interface} gso_max_segs 1"));
        let mut dumpcap = Command::new("dumpcap");
        dumpcap.args(["-q", "-B", "128", "-f", "not icmp", "-i", interface, "-w", "-"]);
        let dumpcap = dumpcap.stdout(file.reopen().unwrap()).stderr(Stdio::null()).spawn().unwrap();
        let capture = Capture { dumpcap, file, host };
        capture.catch_up("the capture has begun");
        capture
    }

    /// Sends `text` until it shows in the file, and with it all that went before.
    fn catch_up(&self, text: &str) {
        let socket = UdpSocket::bind("0.0.0.0:0").unwrap();
        wait_until(text, || {
            socket.send_to(text.as_bytes(), (self.host, DISCARD_PORT)).unwrap();
            let tail = sh(&format!("tail -c 100000 {}", self.file.path().display()));
            tail.contains(text)
        });
    }

    /// Ends the capture, and returns what tshark prints with `flags`.
    fn decode(self, flags: &str) -> String {
        self.catch_up("the capture is complete");
        // Heuristics go first, since a reserved source port may be another protocol's own. They lose
        // track where a segment ends in a record's first bytes, so NFS's port is named too.
        // Each record in a frame counts towards the limit on depth.
        sh(&format!(
            "tshark -n -r {} -o tcp.try_heuristic_first:TRUE -o udp.try_heuristic_first:TRUE \
             -d tcp.port==2049,rpc -o tcp.reassemble_out_of_order:TRUE -o gui.max_tree_depth:5000 \
             {flags}",
            self.file.path().display()
        ))
    }

    /// Each kind of COMPOUND that was called: its operations, whether its reply is to be cached,
    /// and its masks of attributes and rights. Which attributes SETATTR sets is left out.
    pub fn shapes(self) -> BTreeSet<String> {
        let fields = self.decode("-Y 'nfs.opcode && rpc.msgtyp == 0' -T pdml -J nfs");
        let shape = |call: &str| {
            let mut words = Vec::new();
            for line in call.lines() {
                let value = |key| line.split_once(&format!(" {key}=\""))?.1.split('"').next();
                words.extend(match value("name") {
                    Some("nfs.opcode") => value("showname").and_then(|it| it.split(' ').nth(1)),
                    Some("nfs.attr_mask") if words.last() == Some(&"SETATTR") => None,
                    Some("nfs.cachethis4" | "nfs.attr_mask" | "nfs.access_check") => value("value"),
                    _ => None,
                });
            }
            words.join(" ")
        };
        // A NULL has no operation, and may share a frame with a COMPOUND.
        fields.split("<proto name=\"nfs\"").skip(1).map(shape).filter(|it| !it.is_empty()).collect()
    }

    /// Those in the calls of NFS, and `malformed` if a frame is.
    pub fn machine_names(self) -> BTreeSet<String> {
        let frames = self.decode("-Y nfs -T fields -e rpc.auth.machinename -e _ws.malformed");
        frames.split([',', '\t', '\n']).filter(|it| !it.is_empty()).map(String::from).collect()
    }

    /// The host and the NFS version of each READ and WRITE, and of each malformed frame as version 0.
    pub fn transfers(self) -> BTreeMap<(String, u32), u64> {
        let frames = self.decode(
            "-Y 'tcp.port == 2049 && (rpc.msgtyp == 0 || _ws.malformed)' -T fields \
             -e ip.dst -e nfs.procedure_v3 -e nfs.opcode -e _ws.malformed",
        );
        let mut counts = BTreeMap::new();
        for frame in frames.lines() {
            let fields = Vec::from_iter(frame.split('\t'));
            let count = |at: usize, own: [&str; 2]| {
                fields[at].split(',').filter(|it| own.contains(it)).count()
            };
            let found =
                [(3, count(1, ["6", "7"])), (4, count(2, ["25", "38"])), (0, fields[3].len())];
            for (version, calls) in found.into_iter().filter(|it| it.1 > 0) {
                *counts.entry((fields[0].to_owned(), version)).or_default() += calls as u64;
            }
        }
        counts
    }

    pub fn finish(self) -> Decoded {
        let frames = self.decode(&format!(
            "-Y '!(udp.dstport == {DISCARD_PORT})' -T fields \
             -e frame.number -e rpc.msgtyp -e nfs.procedure_v3 -e nfs.opcode -e _ws.malformed"
        ));
        let mut operations = BTreeMap::new();
        let (mut counts, mut malformed) = ([[0; 22]; 2], Vec::new());
        for frame in frames.lines() {
            let [number, kinds, procedures, opcodes, damage] =
                frame.split('\t').collect::<Vec<_>>()[..]
            else {
                panic!("{frame}");
            };
            malformed.extend((!damage.is_empty()).then(|| number.to_owned()));
            for opcode in opcodes.split_terminator(',').filter(|_| kinds.starts_with('1')) {
                *operations.entry(opcode.parse().unwrap()).or_default() += 1;
            }
            for procedure in procedures.split_terminator(',') {
                counts[usize::from(kinds.starts_with('1'))][procedure.parse::<usize>().unwrap()] +=
                    1;
            }
        }
        let [calls, replies] = counts.map(calls_by_number);
        Decoded { calls, replies, operations, malformed }
    }
}

impl Drop for Capture {
    fn drop(&mut self) {
        _ = kill_process(Pid::from_child(&self.dumpcap), Signal::TERM);
        _ = self.dumpcap.wait();
    }
}

impl Decoded {
    /// Asserts that tshark decoded exactly `calls`, and found nothing wrong with any frame.
    #[track_caller]
    pub fn assert_well_formed(&self, calls: &Calls) {
        assert_eq!(self.malformed, [""; 0], "malformed frames");
        assert_eq!(&self.calls, calls, "tshark's count of calls, and wbgen's");
        assert!(self.replies.keys().eq(calls.keys()), "{self:?}");
    }
}
