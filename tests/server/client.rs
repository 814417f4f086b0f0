//! A small synchronous client, over anything that turns a call into a reply.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use wbgen::data::{Op, Transport};
use wbgen::proto::nfs3::{
    self, Attrs, Call, CreateHow, Entry, Page, Reply, ReplyError, SetAttrs, Status,
};
use wbgen::proto::rpc::{self, CallHeader, Credential, Program, Refusal};
use wbgen::proto::xdr::Reader;
use wbgen::proto::{mount, record};
use wbgen::server::{Core, CoreOptions, Peer};

pub const PATIENCE: Duration = Duration::from_secs(20);
pub const UID: u32 = 1234;
pub type Handle = Vec<u8>;
type Wire = Box<dyn FnMut(&[u8]) -> Vec<u8>>;

pub struct Client {
    wire: Wire,
    pub credential: Credential,
    pub xid: u32,
    reply: Vec<u8>,
}

pub fn at<'a>(dir: &'a [u8], name: &'a str) -> Entry<'a> {
    Entry { dir, name: name.as_bytes() }
}

pub fn nfs<T>(status: Status) -> Result<T, ReplyError> {
    Err(ReplyError::Nfs(status))
}

pub fn peer(transport: Transport) -> Peer {
    Peer { address: "127.0.0.1:700".parse().unwrap(), transport }
}

pub fn encode(xid: u32, credential: &Credential, call: Call<'_>) -> Vec<u8> {
    let mut bytes = Vec::new();
    CallHeader::new(nfs3::PROGRAM, credential).put(&mut bytes, xid, call.op() as u32);
    call.put(&mut bytes, |data| data.fill(7));
    bytes
}

pub fn marked(message: &[u8]) -> Vec<u8> {
    [&record::mark(message.len()), message].concat()
}

pub fn connect(address: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.set_nodelay(true).unwrap();
    stream
}

pub fn connect_udp(address: SocketAddr) -> UdpSocket {
    let socket =
        UdpSocket::bind(if address.is_ipv4() { "127.0.0.1:0" } else { "[::1]:0" }).unwrap();
    socket.connect(address).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

pub fn read_record(stream: &mut TcpStream) -> std::io::Result<Vec<u8>> {
    let mut record = Vec::new();
    loop {
        let mut mark = [0; 4];
        stream.read_exact(&mut mark)?;
        let start = record.len();
        record.resize(start + (u32::from_be_bytes(mark) & 0x7fff_ffff) as usize, 0);
        stream.read_exact(&mut record[start..])?;
        if mark[0] >= 0x80 {
            return Ok(record);
        }
    }
}

pub fn read_datagram(socket: &UdpSocket) -> Vec<u8> {
    let mut room = vec![0; 1 << 16];
    let bytes = socket.recv(&mut room).unwrap();
    room[..bytes].to_vec()
}

pub fn xid_of(reply: &[u8]) -> u32 {
    rpc::reply_xid(&mut Reader::new(reply)).unwrap()
}

pub fn decode(op: Op, reply: &[u8]) -> Result<Reply<'_>, ReplyError> {
    let mut reader = Reader::new(reply);
    rpc::reply_xid(&mut reader)?;
    Reply::read(op, reader)
}

impl Client {
    pub fn new(wire: impl FnMut(&[u8]) -> Vec<u8> + 'static) -> Client {
        let machine_name = b"test".to_vec();
        let credential = Credential::Sys { machine_name, uid: UID, gid: 5, groups: vec![6] };
        Client { wire: Box::new(wire), credential, xid: 0, reply: Vec::new() }
    }

    /// A fresh core whose clock ticks once per call, and its root.
    pub fn of_core(max_objects: u64) -> (Client, Arc<Core>, Handle) {
        let core = Arc::new(Core::new(CoreOptions { max_objects, ..CoreOptions::default() }));
        let (server, mut now_ns) = (core.clone(), 0);
        let mut client = Client::new(move |call| {
            let mut reply = Vec::new();
            now_ns += 1;
            assert!(server.answer(now_ns, peer(Transport::Tcp), call, &mut reply));
            reply
        });
        let root = client.mount("/any").unwrap();
        (client, core, root)
    }

    pub fn over(transport: Transport, address: SocketAddr) -> Client {
        if transport == Transport::Tcp {
            let mut stream = connect(address);
            return Client::new(move |call| {
                stream.write_all(&marked(call)).unwrap();
                read_record(&mut stream).unwrap()
            });
        }
        let socket = connect_udp(address);
        Client::new(move |call| {
            socket.send(call).unwrap();
            read_datagram(&socket)
        })
    }

    pub fn rpc(
        &mut self,
        program: Program,
        procedure: u32,
        args: &[u8],
    ) -> Result<Reader<'_>, Refusal> {
        let mut call = Vec::new();
        self.xid += 1;
        CallHeader::new(program, &self.credential).put(&mut call, self.xid, procedure);
        self.reply = (self.wire)(&[&call, args].concat());
        let mut reply = Reader::new(&self.reply);
        assert_eq!(rpc::reply_xid(&mut reply), Ok(self.xid));
        rpc::reply_refusal(&mut reply).unwrap().map_or(Ok(reply), Err)
    }

    pub fn mount(&mut self, path: &str) -> Result<Handle, u32> {
        let mut results =
            self.rpc(mount::PROGRAM, mount::MNT, &mount::path_args(path.as_bytes())).unwrap();
        mount::mnt_result(&mut results).unwrap().map(|mounted| mounted.root.to_vec())
    }

    pub fn call(&mut self, call: Call<'_>) -> Result<Reply<'_>, ReplyError> {
        self.xid += 1;
        self.reply = (self.wire)(&encode(self.xid, &self.credential, call));
        assert_eq!(xid_of(&self.reply), self.xid);
        decode(call.op(), &self.reply)
    }

    pub fn reply_bytes(&self) -> usize {
        self.reply.len()
    }

    pub fn handle(&mut self, call: Call<'_>) -> Result<Handle, ReplyError> {
        match self.call(call)? {
            Reply::Object { handle: Some(handle), .. } => Ok(handle.to_vec()),
            other => panic!("{other:?}"),
        }
    }

    pub fn create(&mut self, dir: &[u8], name: &str) -> Result<Handle, ReplyError> {
        let how = CreateHow::Guarded(SetAttrs::default());
        self.handle(Call::Create { entry: at(dir, name), how })
    }

    pub fn mkdir(&mut self, dir: &[u8], name: &str) -> Result<Handle, ReplyError> {
        self.handle(Call::Mkdir { entry: at(dir, name), attrs: SetAttrs::default() })
    }

    pub fn attrs(&mut self, object: &[u8]) -> Result<Attrs, ReplyError> {
        match self.call(Call::Getattr(object))? {
            Reply::Attrs(Some(attrs)) => Ok(*attrs),
            other => panic!("{other:?}"),
        }
    }

    /// The names on one page, and the page after it.
    pub fn page(
        &mut self,
        dir: &[u8],
        page: Page,
        plus: bool,
    ) -> Result<(Vec<String>, Option<Page>), ReplyError> {
        let call = if plus { Call::Readdirplus { dir, page } } else { Call::Readdir { dir, page } };
        let Reply::Listing(listing) = self.call(call)? else { panic!("not a listing") };
        let names = listing.entries().map(|entry| String::from_utf8_lossy(entry.name).into());
        Ok((names.collect(), listing.next_page(page)))
    }

    pub fn list(&mut self, dir: &[u8], plus: bool) -> Vec<String> {
        let (mut names, mut next) = (Vec::new(), Some(Page { max_bytes: 1024, ..Page::default() }));
        while let Some(page) = next {
            let (more, after) = self.page(dir, page, plus).unwrap();
            names.extend(more);
            next = after;
        }
        names
    }
}
