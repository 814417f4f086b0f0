//! Asking where a program listens: portmap version 2 and rpcbind version 3 (RFC 1833).

use std::net::SocketAddr;

use super::rpc::Program;
use super::xdr::{ANY_LENGTH, Malformed, Put, Reader};

pub const PORT: u16 = 111;
pub const PORTMAP: Program = Program { number: 100_000, version: 2 };
pub const RPCBIND: Program = Program { number: 100_000, version: 3 };
/// GETPORT in portmap, and GETADDR in rpcbind.
pub const LOOKUP_PROCEDURE: u32 = 3;
pub const PROTOCOL_TCP: u32 = 6;
pub const PROTOCOL_UDP: u32 = 17;
const MAX_ADDRESS_BYTES: usize = 128;

pub fn getport_args(program: Program, protocol: u32) -> Vec<u8> {
    let mut args = Vec::new();
    [program.number, program.version, protocol, 0].into_iter().for_each(|word| args.u32(word));
    args
}

/// `None`: the program is not registered.
pub fn getport_result(results: &mut Reader<'_>) -> Result<Option<u16>, Malformed> {
    let port = u16::try_from(results.u32()?).map_err(|_| Malformed)?;
    Ok((port != 0).then_some(port))
}

/// `netid` is `tcp`, `udp`, `tcp6` or `udp6`.
pub fn getaddr_args(program: Program, netid: &str) -> Vec<u8> {
    let (address, owner) = ("", "");
    let mut args = Vec::new();
    args.u32(program.number);
    args.u32(program.version);
    [netid, address, owner].iter().for_each(|text| args.opaque(text.as_bytes()));
    args
}

/// Takes the port from a universal address, which ends in its two bytes: `::1.8.1` is port 2049.
pub fn getaddr_result(results: &mut Reader<'_>) -> Result<Option<u16>, Malformed> {
    let address = str::from_utf8(results.opaque(MAX_ADDRESS_BYTES)?).map_err(|_| Malformed)?;
    if address.is_empty() {
        return Ok(None);
    }
    let mut bytes = address.rsplit('.').map(str::parse::<u8>);
    match (bytes.next(), bytes.next()) {
        (Some(Ok(low)), Some(Ok(high))) => {
            Ok(Some(u16::from_be_bytes([high, low])).filter(|&p| p != 0))
        }
        _ => Err(Malformed),
    }
}

/// The program and the protocol that a GETPORT asks for.
pub fn read_getport_args(args: &mut Reader<'_>) -> Result<(Program, u32), Malformed> {
    let program = Program { number: args.u32()?, version: args.u32()? };
    let (protocol, _port) = (args.u32()?, args.u32()?);
    Ok((program, protocol))
}

/// The program and the netid that a GETADDR asks for.
pub fn read_getaddr_args<'a>(args: &mut Reader<'a>) -> Result<(Program, &'a [u8]), Malformed> {
    let program = Program { number: args.u32()?, version: args.u32()? };
    let (netid, _address, _owner) =
        (args.opaque(ANY_LENGTH)?, args.opaque(ANY_LENGTH)?, args.opaque(ANY_LENGTH)?);
    Ok((program, netid))
}

pub fn put_getaddr_result(out: &mut impl Put, address: Option<SocketAddr>) {
    out.opaque(address.map(universal_address).unwrap_or_default().as_bytes());
}

pub fn universal_address(address: SocketAddr) -> String {
    let [high, low] = address.port().to_be_bytes();
    format!("{}.{high}.{low}", address.ip())
}

pub fn parse_universal_address(text: &[u8]) -> Option<SocketAddr> {
    let mut parts = str::from_utf8(text).ok()?.rsplitn(3, '.');
    let (low, high) = (parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
    Some(SocketAddr::new(parts.next()?.parse().ok()?, u16::from_be_bytes([high, low])))
}
