//! One question to the kernel's routing tables, and its answer.

use rustix::io::{Errno, Result};
use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};

const HEADER_BYTES: usize = 16;
const ATTRIBUTE_HEADER_BYTES: usize = 4;

pub struct Request<'a> {
    pub kind: u16,
    pub flags: libc::c_int,
    /// The kind's own header; the answer starts with one like it.
    pub fixed: &'a [u8],
    pub attributes: &'a [(u16, &'a [u8])],
}

pub struct Answer {
    pub fixed: Vec<u8>,
    attributes: Vec<u8>,
}

impl Request<'_> {
    pub fn ask(&self) -> Result<Answer> {
        let socket =
            net::socket_with(AddressFamily::NETLINK, SocketType::RAW, SocketFlags::CLOEXEC, None)?;
        net::send(&socket, &self.encode(), SendFlags::empty())?;
        let mut reply = vec![0; 64 << 10];
        // The kernel has answered by the time that `send` returns.
        let (bytes, _) = net::recv(&socket, &mut reply[..], RecvFlags::DONTWAIT)?;
        let (header, body) = reply[..bytes].split_at_checked(HEADER_BYTES).ok_or(Errno::PROTO)?;
        let (fixed, attributes) = body.split_at_checked(self.fixed.len()).ok_or(Errno::PROTO)?;
        let is_status = header[4..6] == (libc::NLMSG_ERROR as u16).to_ne_bytes();
        match body.first_chunk().map(|code| i32::from_ne_bytes(*code)) {
            Some(code) if is_status && code < 0 => Err(Errno::from_raw_os_error(-code)),
            _ => Ok(Answer { fixed: fixed.to_vec(), attributes: attributes.to_vec() }),
        }
    }

    fn encode(&self) -> Vec<u8> {
        let mut message = vec![0; HEADER_BYTES];
        message.extend(self.fixed);
        for (kind, value) in self.attributes {
            message.extend(((ATTRIBUTE_HEADER_BYTES + value.len()) as u16).to_ne_bytes());
            message.extend(kind.to_ne_bytes());
            message.extend(*value);
            message.resize(message.len().next_multiple_of(4), 0);
        }
        let bytes = message.len();
        message[..4].copy_from_slice(&(bytes as u32).to_ne_bytes());
        message[4..6].copy_from_slice(&self.kind.to_ne_bytes());
        message[6..8].copy_from_slice(&((libc::NLM_F_REQUEST | self.flags) as u16).to_ne_bytes());
        message
    }
}

impl Answer {
    pub fn attribute<const N: usize>(&self, wanted: u16) -> Option<[u8; N]> {
        let mut rest = &self.attributes[..];
        loop {
            let [length, kind]: [u16; 2] = bytemuck::cast(*rest.first_chunk::<4>()?);
            let value = rest.get(ATTRIBUTE_HEADER_BYTES..usize::from(length))?;
            if kind == wanted {
                return value.try_into().ok();
            }
            rest = rest.get(usize::from(length).next_multiple_of(4)..)?;
        }
    }
}
